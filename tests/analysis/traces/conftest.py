import pytest

from arqcube.analysis import read_trace


@pytest.fixture
def read(tmp_path):
    """Save bytes, text or lines as a file, and read it as a trace."""

    def read(content, *, saved_as="utf-8", **options):
        path = tmp_path / "a=b é.csv"
        if not isinstance(content, bytes):
            text = content if isinstance(content, str) else "\n".join(content) + "\n"
            content = text.encode(saved_as)
        path.write_bytes(content)
        return read_trace(path, **options)

    return read
