"""`arqcube report`: one HTML page about a store."""

from pathlib import Path, PurePosixPath
from typing import Annotated
from urllib.parse import urlsplit

import typer

from .query import ClusterArguments, QuietOption, Store, read_cluster


def report(
    store: Store,
    cluster: ClusterArguments = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The page to write.  [default: STORE/report.html, or report.html for a URL]",
        ),
    ] = None,
    quiet: QuietOption = False,
) -> None:
    """Write one HTML page with findings, heat maps, curves, capacity regions and checks.

    The page opens offline and needs no other file. Its path is printed.

    Example: arqcube report results/quickstart --out report.html
    """
    from ....analysis.output import check_output
    from ....analysis.report.page import ENDINGS, report_parts
    from ...execution.mapping import Mapper
    from ...query.parts import StoreParts

    folder = Path(store).expanduser()
    if out is None:
        out = folder / "report.html" if folder.is_dir() else Path("report.html")
    title = (
        folder.resolve().name
        if folder.exists()
        else PurePosixPath(urlsplit(store).path).name or store
    )
    with Mapper(read_cluster(cluster), progress=not quiet) as mapper:
        print(report_parts(StoreParts(store, mapper), check_output(out, ENDINGS), title))
