"""Web servers on loopback that drop connections, refuse, or lack features."""

import contextlib
import os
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
from arqcube.pipeline import RunError, open_cube, open_table, read_axes, store_info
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
                size = "*" if ranges == "without sizes" else len(content)
                self.send_header("Content-Range", f"bytes {span[1]}-{span[2]}/{size}")
                content = content[int(span[1]) : int(span[2]) + 1]
            if trouble != "short":
                self.send_header("Content-Length", len(content))
            self.end_headers()
            if self.command == "HEAD":
                return None
            self.wfile.write(content[: len(content) // 2] if trouble else content)
            if trouble == "reset":
                linger = struct.pack("ii", 1, 0)
                self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
                self.connection.close()
            return None

        do_HEAD = do_GET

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


def test_ranges_without_the_files_size(site):
    with serving(site, ranges="without sizes") as (url, _):
        assert_whole(f"{url}/s.zip", site)


@pytest.fixture
def as_bucket(monkeypatch):
    """Return a function that makes s3fs take a server on loopback for S3."""
    import s3fs

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_MAX_ATTEMPTS": "1",  # so that the retries which are tested are ours
    }.items():
        monkeypatch.setenv(name, value)

    def point_at(url):
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        s3fs.S3FileSystem.clear_instance_cache()

    yield point_at
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.mark.parametrize("protocol", ["http", pytest.param("s3", marks=pytest.mark.slow)])
def test_a_bucket_that_gives_only_objects_refuses_the_missing_and_is_busy_at_times(
    site, protocol, request, waits
):
    def fault(path, count):
        if not (site / path[1:]).is_file():
            return 403
        return 503 if count % 4 == 0 else None

    with serving(site, fault) as (url, _):
        if protocol == "s3":
            request.getfixturevalue("as_bucket")(url)
            url = "s3:/"
        assert store_info(f"{url}/store").status == store_info(site / "store").status
        lazy = open_cube(f"{url}/store", lazy=True)
        xr.testing.assert_identical(lazy.value.compute(), open_cube(site / "store").value)
    assert waits
