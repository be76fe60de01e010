"""Web servers on loopback that drop connections, refuse, or lack features."""

import contextlib
import re
import shutil
import socket
import struct
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
import xarray as xr
from stores import run, shrink_limits

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, open_cube, open_table, read_axes
from arqcube.pipeline.store.disk import remote

pytestmark = pytest.mark.filterwarnings("error::arqcube.pipeline.StoreWarning")

SIGNED = "?key=a%2Fb%3D&until=1"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    with pytest.MonkeyPatch.context() as monkeypatch:
        shrink_limits(monkeypatch, segment=32, batch=64)
        run(site / "store")
    shutil.copy(shutil.make_archive(site / "s", "zip", site / "store"), site / "1234")
    return site


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr(remote, "time", SimpleNamespace(sleep=waits.append, time=time.time))
    monkeypatch.setattr(remote, "_BLOCK_BYTES", 2048)
    return waits


@contextlib.contextmanager
def serving(site, fault=lambda path, count: None, ranges=True, retry_after=None):
    """`fault` gives a status, "reset" or "short" for a request, or None to answer it."""
    paths = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            file, trouble = site / self.path.partition("?")[0][1:], fault(self.path, len(paths))
            if isinstance(trouble, int) or not file.is_file():
                self.send_response(trouble if isinstance(trouble, int) else 404)
                if retry_after:
                    self.send_header("Retry-After", retry_after)
                return self.end_headers()
            content = file.read_bytes()
            span = ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            self.send_response(206 if span else 200)
            if span:
                self.send_header("Content-Range", f"bytes {span[1]}-{span[2]}/{len(content)}")
                content = content[int(span[1]) : int(span[2]) + 1]
            if trouble != "short":
                self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content[: len(content) // 2] if trouble else content)
            if trouble == "reset":
                linger = struct.pack("ii", 1, 0)
                self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
                self.connection.close()
            return None

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as web:
        threading.Thread(target=web.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{web.server_port}", paths
        finally:
            web.shutdown()


def assert_whole(url, site):
    xr.testing.assert_identical(open_table(url), open_table(site / "store"))


@pytest.mark.parametrize("trouble", ["reset", 503, 429])
@pytest.mark.parametrize(("name", "ranges"), [("s.zip", True), ("s.zip", False), ("store", True)])
def test_a_passing_fault_is_tried_again(site, name, ranges, trouble, waits):
    with serving(site, lambda _, count: trouble if count % 2 else None, ranges) as (url, _):
        assert_whole(f"{url}/{name}", site)
    assert waits


@pytest.mark.parametrize("trouble", ["reset", "short", 503, 404])
def test_a_lasting_fault_anywhere_in_a_zip_is_an_error(site, trouble):
    with serving(site) as (url, paths):
        open_table(f"{url}/s.zip")
    for last in range(1, len(paths)):
        with (
            serving(site, lambda _, count, last=last: trouble if count > last else None) as (
                url,
                _,
            ),
            pytest.raises(RunError, match=r"after 5 attempts|changed on its server"),
        ):
            open_table(f"{url}/s.zip")


def test_a_segment_cut_short_without_a_sign_is_fetched_again(site):
    def first_time(path, _):
        return "short" if path.endswith(".npz") and paths.count(path) == 1 else None

    with serving(site, first_time) as (url, paths):
        assert_whole(f"{url}/store", site)


@pytest.mark.parametrize("name", ["s.zip", "store"])
def test_a_refusal_gives_its_status(site, name, waits):
    with serving(site, lambda *_: 403) as (url, _), pytest.raises(InputError, match="403") as error:
        read_axes(f"{url}/{name}{SIGNED}")
    assert (waits, "key=" in str(error.value)) == ([], False)
    with serving(site, lambda *_: 503) as (url, _), pytest.raises(RunError, match="503"):
        read_axes(f"{url}/{name}")
    assert waits == [0.5, 1, 2, 4]


def test_retry_after_is_honoured_unless_it_is_long(site, waits, capsys):
    with serving(site, lambda _, count: 503 if count == 1 else None, retry_after="7") as (url, _):
        read_axes(f"{url}/s.zip")
    assert waits == [7]
    assert "Trying again in 7 s" in capsys.readouterr().err
    tomorrow = formatdate(time.time() + 86400, usegmt=True)
    with (
        serving(site, lambda *_: 429, retry_after=tomorrow) as (url, _),
        pytest.raises(RunError, match=r"429.*asks to wait"),
    ):
        read_axes(f"{url}/s.zip")


@pytest.mark.parametrize("name", ["s.zip", "1234", "store", "store/"])
def test_a_query_string_goes_unchanged_with_every_request(site, name):
    with serving(site, lambda path, _: None if path.endswith(SIGNED) else 403) as (url, _):
        assert_whole(f"{url}/{name}{SIGNED}", site)


@pytest.mark.parametrize("status", [400, 405, 501])
def test_a_server_without_listings_and_dotfiles(site, status):
    def fault(path, _):
        return 403 if "/." in path else status if (site / path[1:]).is_dir() else None

    with serving(site, fault) as (url, _):
        lazy = open_cube(f"{url}/store", lazy=True)
        xr.testing.assert_identical(lazy.value.compute(), open_cube(site / "store").value)
