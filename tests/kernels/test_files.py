import pytest

from arqcube.kernels import InputError
from arqcube.kernels.files import replacing


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "new folder" / "a.csv"
    with replacing(path) as draft:
        draft.write_text("old")

    def write_half():
        with replacing(path) as draft:
            draft.write_text("ha")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(x.name, x.read_text()) for x in path.parent.iterdir()] == [("a.csv", "old")]


def test_a_link_is_followed_and_a_folder_is_refused(tmp_path):
    (tmp_path / "link.csv").symlink_to("real.csv")
    with replacing(tmp_path / "link.csv") as draft:
        draft.write_text("new")
    assert (tmp_path / "real.csv").read_text() == "new"
    with pytest.raises(InputError, match="is a folder"), replacing(tmp_path):
        pass
    with pytest.raises(InputError, match="cannot be written"), replacing(tmp_path / "real.csv/x"):
        pass
