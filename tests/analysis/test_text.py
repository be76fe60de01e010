import codecs
import gzip

import pytest

from arqcube.analysis.text import read_text
from arqcube.kernels import InputError

TEXT = "slot;Zoë – café\n1;0\n"  # noqa: RUF001


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "a=b é.csv"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    notes = []
    assert read_text(path, notify=notes.append) == TEXT
    assert len(notes) == (encoding == "cp1252")


def test_one_stray_byte_leaves_the_rest_as_utf8(tmp_path):
    (tmp_path / "x").write_bytes("Zoë\n".encode() + "Zoë\n".encode("cp1252"))
    assert read_text(tmp_path / "x") == "Zoë\nZoë\n"


def test_gzip_a_dos_ending_and_another_code_page(tmp_path):
    path = tmp_path / "log.gz"
    path.write_bytes(gzip.compress("шлюз\n\x1a".encode("cp1251")))
    assert read_text(path, encoding="cp1251") == "шлюз\n"
    with pytest.raises(InputError, match="encoding 'cyril' is unknown"):
        read_text(path, encoding="cyril")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04rest", "is a damaged zip archive"),
        (b"a\nb\x00\x01c", "not plain text: line 2"),
        (codecs.BOM_UTF8 + b"a\nb\n\xff", "not valid utf-8"),
        (gzip.compress(b"a\n" * 100, mtime=0)[:-9], "cannot be read"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, data, message):
    (tmp_path / "x").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "x")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"trace .*nothing\.csv does not exist"):
        read_text(tmp_path / "nothing.csv", what="trace")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
