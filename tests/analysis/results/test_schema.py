from pathlib import Path

from arqcube.analysis.results.schema import AXES, VARIABLES


def test_the_manual_has_a_row_for_each_axis_and_variable():
    lines = (Path(__file__).parents[3] / "docs/store.md").read_text().splitlines()
    for heading, declared in (("| axis |", AXES), ("| variable |", VARIABLES)):
        start = next(at for at, line in enumerate(lines) if line.startswith(heading))
        rows = lines[start + 2 : lines.index("", start)]
        names = [name.strip(" `") for row in rows for name in row.split("|")[1].split(",")]
        half_widths = {f"{name}_error" for name in declared}  # one sentence describes them all
        assert sorted(names) == sorted(declared.keys() - half_widths)
