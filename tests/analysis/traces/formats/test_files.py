"""Strings of 0s and 1s, NumPy arrays, workbooks and compressed files."""

import gzip
import io
import pickle
import textwrap
import zipfile

import numpy as np
import openpyxl
import pytest
from synthetic import channels

from arqcube.analysis import text
from arqcube.analysis.traces.formats import pattern
from arqcube.kernels import InputError

STATES = channels(0, 0.8, 0.3, 300, 2)
NEAR, FAR = ("".join(map(str, column)) for column in STATES.T)


def saved(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("lines", "users"),
    [
        (["Link test, day 2", "# from the lab", NEAR], 1),
        (textwrap.wrap(NEAR, 80), 1),
        ([" ".join(textwrap.wrap(NEAR, 8))], 1),
        ([f'"{NEAR}"'], 1),
        ([NEAR, FAR], 2),
        (["user,pattern", f"a,{NEAR}", f"b,{FAR}"], 2),
        ([f"a {NEAR[:99]}", f"b {FAR[:99]}", f"a {NEAR[99:]}", f"b {FAR[99:]}"], 2),
        ([a + b for a, b in zip(NEAR, FAR, strict=True)], 2),
    ],
)
def test_strings(read, lines, users):
    np.testing.assert_array_equal(read(lines).states, STATES[:, :users])


def test_short_strings_and_numbers_that_look_like_them(read):
    assert read("110?1-0").states.ravel().tolist() == [1, 1, 0, -1, 1, -1, 0]
    assert read("seq\n10\n11\n").states.ravel().tolist() == [1, 1]
    assert read("100\n101\n103\n").states.ravel().tolist() == [1, 1, 0, 1]


def test_strings_of_a_usual_width_may_be_users_or_one_folded(read):
    lines = textwrap.wrap(NEAR, 100)
    with pytest.raises(InputError, match=r"(?s)line 2: .*--kind rows.*--user-column none"):
        read(lines)
    np.testing.assert_array_equal(read(lines, user_column="none").states, STATES[:, :1])
    np.testing.assert_array_equal(read(lines, kind="rows").states, STATES[:, 0].reshape(3, -1).T)
    with pytest.raises(InputError, match="line 2: this is not a string of 0s and 1s"):
        read([NEAR, FAR[:50] + "x" + FAR[51:]])


def test_arrays_of_every_sort(read):
    gappy = np.where(np.arange(300)[:, None] % 7 == 3, -1, STATES)
    np.testing.assert_array_equal(read(saved(gappy)).states, gappy)
    np.testing.assert_array_equal(read(saved(np.where(gappy < 0, np.nan, gappy))).states, gappy)
    np.testing.assert_array_equal(read(saved(STATES * 9.5 - 90), threshold=-85).states, STATES)
    np.testing.assert_array_equal(read(saved(2 * STATES - 1), on=1).states, STATES)
    assert read(saved([4, 5, 7])).states.ravel().tolist() == [1, 1, 0, 1]
    assert read(saved(np.rec.fromarrays(STATES.T, names="near,far"))).users == ("near", "far")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.array([Trap()])), "holds Python objects"),
        (pickle.dumps(Trap()), "not plain text"),
        (saved(STATES)[:200], "cannot be read"),
        (
            saved(STATES).replace(b"(300, 2), }" + b" " * 12, b"(300000000000000, 2), }"),
            "cannot be",
        ),
        (saved(np.zeros((3, 3, 3))), "must hold a table"),
        (saved(2 * STATES - 1), "(?s)holds '-1'.*--on"),
        (saved(STATES[:20].repeat(15, axis=1)), "(?s)--kind table.*--kind rows"),
        (workbook(data=[[1]])[:-40], "damaged workbook"),
    ],
    ids=range(8),
)
def test_what_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_workbook_with_two_traces_needs_a_choice(read):
    rows = [["slot", "ack"], *enumerate(STATES[:, 0].tolist())]
    book = workbook(monday=rows, tuesday=[["far", *STATES[:, 1].tolist()]])
    with pytest.raises(InputError, match="'monday', 'tuesday': choose one with --sheet"):
        read(book)
    np.testing.assert_array_equal(read(book, sheet="Monday").states, STATES[:, :1])
    np.testing.assert_array_equal(read(book, sheet=2).states, STATES[:, 1:])
    with pytest.raises(InputError, match="Did you mean 'monday'"):
        read(book, sheet="mondy")


def test_a_file_that_expands_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_EXPANDED_BYTES", 10**6)
    with zipfile.ZipFile(
        file := io.BytesIO(workbook(data=[[1]])), "a", zipfile.ZIP_DEFLATED
    ) as book:
        book.writestr("xl/sharedStrings2.xml", bytes(2 * 10**6))
    for content in (gzip.compress(b"1\n" * 10**6), file.getvalue()):
        with pytest.raises(InputError, match="expands past the limit of 1 MB"):
            read(content)


@pytest.mark.parametrize("users", [None, ["far"]])
@pytest.mark.parametrize("name", ["near: ", "lost: ", ""])
def test_long_strings_are_read_as_short_ones_are(read, monkeypatch, name, users):
    lines = [f"{name}{NEAR[:100]}-?{NEAR[102:]}", f"{'far: ' * bool(name)}{FAR}"]
    usual = read(lines, users=users if name else None)
    monkeypatch.setattr(pattern, "LARGE", 0)
    direct = read(lines, users=users if name else None)
    np.testing.assert_array_equal(direct.states, usual.states)
    assert (direct.users, direct.read_as) == (usual.users, usual.read_as)
