"""Files are opened by the programs that they are for, and are the same however rows are cut."""

import json
import os
import re
import shutil
import string
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

from arqcube.pipeline.query.export import latex, netcdf
from arqcube.pipeline.query.export.columnar import write_csv, write_parquet
from arqcube.pipeline.query.export.latex_text import _DIRECT, _ESCAPES
from arqcube.pipeline.query.export.matlab import write_mat
from arqcube.pipeline.query.export.source import Source

LABELS = ["d≤2 très lent", "延迟", "a😀b", "", "plain"]


def needs(program):
    missing = not shutil.which(program) and not os.environ.get("CI")
    return pytest.mark.skipif(missing, reason=f"{program} is not installed")


def source(points, labels, results=3, *, keep=1.0, parts=1, ranked=False):
    rng = np.random.default_rng(0)
    axes = {"p": np.arange(points) / 10_000, "N": np.array([2, 30]), "delay": np.array(labels, "O")}
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    frame = frame.assign(status="done", **{f"x{n}": rng.random(len(frame)) for n in range(results)})
    frame = frame[rng.random(len(frame)) < keep].reset_index(drop=True)
    cuts = [frame.iloc[rows] for rows in np.array_split(np.arange(len(frame)), parts)]
    return Source(lambda: iter(cuts), axes, ranked, {"seed": "0"}), frame


@pytest.mark.parametrize("parts", [1, 7])
def test_parts_are_joined(parts, tmp_path):
    rows, frame = source(20, LABELS[:3], parts=parts)
    write_csv(rows, tmp_path / "a.csv")
    write_parquet(rows, tmp_path / "a.parquet")
    netcdf.write_netcdf(rows._replace(ranked=True), tmp_path / "a.nc")
    for read in (
        pd.read_csv(tmp_path / "a.csv", engine="pyarrow"),
        pd.read_parquet(tmp_path / "a.parquet"),
        xr.load_dataset(tmp_path / "a.nc").to_dataframe(),
    ):
        assert read.to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize(("keep", "parts", "block"), [(1, 1, 1000), (0.5, 7, 1000), (0.1, 3, 4)])
def test_a_cube_written_in_parts_is_the_whole_cube(keep, parts, block, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_BLOCK", block)
    rows, frame = source(12, ["a", "b", "c"], 1, keep=keep, parts=parts)
    netcdf.write_netcdf(rows, tmp_path / "a.nc")
    whole = frame.set_index(list(rows.axes)).to_xarray().sortby(list(rows.axes))
    whole["status"] = whole["status"].fillna("not_requested")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), whole)


def test_scipy_reads_every_label(tmp_path):
    rows, frame = source(2, LABELS)
    write_mat(rows, tmp_path / "a.mat")
    assert ["".join(x) for x in loadmat(tmp_path / "a.mat")["delay"][:, 0]] == list(frame["delay"])


@pytest.mark.slow
@needs("octave")
def test_octave_reads_every_label_and_number(tmp_path):
    rows, frame = source(5000, LABELS)
    write_mat(rows, tmp_path / "a.mat")
    script = r"s = load('a.mat'); printf('[%s]\n', s.delay{[end-4:end-2 end]}, s.seed);"
    script += r"printf('%d %.17g', isempty(s.delay{end-1}), s.x0(end))"
    command = ["octave", "--no-gui", "--quiet", "--eval", script]
    *labels, numbers = subprocess.check_output(command, cwd=tmp_path).decode().split("\n")
    assert labels == [f"[{label}]" for label in [*LABELS, "0"] if label]
    assert list(map(float, numbers.split())) == [1, frame["x0"].iloc[-1]]


AWKWARD = [
    *("near, indoor", "near_indoor", "far 10kb/s", 'a "b"', "two\nlines", "end ", "=1+1"),
    *("中文", "très", "tre\u0300s", "W" * 300, "W" * 301),
]


def with_awkward_columns(**options):
    rows, frame = source(3, ["a"], 0, **options)
    frame = frame.assign(**{f"rate_{name}": at + 0.5 for at, name in enumerate(AWKWARD)})
    return rows._replace(parts=lambda: iter([frame])), frame


def test_a_csv_heading_keeps_any_name_in_its_column(tmp_path):
    rows, frame = with_awkward_columns()
    write_csv(rows, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").to_dict("list") == frame.to_dict("list")
    assert (tmp_path / "a.csv").read_text().startswith("p,N,delay,status,")


@pytest.mark.parametrize("ranked", [False, True])
def test_netcdf_has_every_column_with_its_original_name(tmp_path, ranked):
    rows, frame = with_awkward_columns(ranked=ranked)
    with pytest.warns(UserWarning, match="'rate_far 10kb/s' as rate_far 10kb_s"):
        netcdf.write_netcdf(rows, tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc").drop_vars("status")
    found = {x.attrs.get("long_name", name): float(x.max()) for name, x in data.items()}
    assert found == frame.filter(like="rate_").max().to_dict()


def test_a_mat_file_has_every_column_under_a_name_that_matlab_takes(tmp_path):
    rows, frame = with_awkward_columns()
    with pytest.warns(UserWarning, match="column_names"):
        write_mat(rows, tmp_path / "a.mat")
    data = {k: x for k, x in loadmat(tmp_path / "a.mat").items() if not k.startswith("__")}
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in data)
    originals = json.loads(data["column_names"][0])
    found = {originals.get(k, k): x.max() for k, x in data.items() if k.startswith("rate_")}
    assert found == frame.filter(like="rate_").max().to_dict()
    assert "rate_near_indoor" not in originals


def compiled(rows, folder, preamble="", body=r"\input{table}"):
    """Return the text on the pages of a table, which must stay within their margins."""
    latex.write_latex(rows, folder / "table.tex")
    document = rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}"
    (folder / "paper.tex").write_text(document)
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=folder, capture_output=True
    )
    log = (folder / "paper.log").read_text(errors="replace")
    assert done.returncode == 0, log
    assert not re.search("Overfull|Missing character|too large", log), log
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder).decode()


@pytest.mark.slow
@needs("pdflatex")
@pytest.mark.parametrize(
    ("points", "results", "preamble", "body"),
    [
        (5000, 8, "", r"\section{All}\input{table}"),
        (30, 40, r"\usepackage{graphicx}", r"\input{table}"),
        (5, 8, r"\twocolumn", r"\begin{table}\centering\input{table}\caption{Few}\end{table}"),
    ],
)
def test_every_number_is_on_a_page(points, results, preamble, body, tmp_path):
    rows, frame = source(points, ["d≤2"], results)
    pages = compiled(rows, tmp_path, preamble, body)
    numbers = frame.filter(like="x").to_numpy().ravel()
    plain, tiny = numbers[numbers >= 1e-4], numbers[numbers < 1e-4]
    assert sorted(re.findall(r"0\.\d{6}", pages)) == sorted(f"{x:.6f}" for x in plain)
    powers = re.findall(r"([\d.]+) ?\u00d7 ?10\u2212(\d)", pages)
    shown = sorted(float(digits) * 10 ** -int(power) for digits, power in powers)
    assert shown == pytest.approx(sorted(tiny), abs=5e-7)
    assert all(" N " in page for page in pages.split("\f")[:-1])
    assert re.search(r"delay = d\s?≤\s?2", pages)


@pytest.mark.slow
@needs("pdflatex")
def test_any_label_compiles(tmp_path):
    accented = "ǹśŵũāăżẅůőčş"
    labels = [string.printable, _DIRECT, "".join(_ESCAPES), accented, "W" * 200, *LABELS]
    with pytest.warns(UserWarning, match="no letter for .*延"):
        pages = compiled(source(3, labels)[0], tmp_path)
    assert "d≤2" in pages
    assert set(re.findall(r"U\+(\w+)", pages)) == {"5EF6", "8FDF", "1F600"}
