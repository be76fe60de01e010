"""Stores behind a real web server and a real S3 server, both on loopback."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import xarray as xr
from stores import flip_a_bit, run, shrink_limits

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, open_cube, open_table, read_axes
from arqcube.pipeline.store.disk import remote


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        shrink_limits(monkeypatch, segment=32, batch=64)
        return run(tmp_path_factory.mktemp("site") / "store", p=[0.5, 0.6, 0.8, 0.9]).store


@contextlib.contextmanager
def web_server(folder, lists=False, status=None):
    """Yield the URL of a folder, and the paths that get fetched."""
    fetched = []

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            fetched.append(self.path)
            if status and self.path.endswith(".npz"):
                return self.send_error(status)
            return super().send_head()

        def list_directory(self, path):
            return super().list_directory(path) if lists else self.send_error(403)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as web:
        threading.Thread(target=web.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{web.server_port}", fetched
        web.shutdown()


def test_a_web_server_that_lists_nothing_gives_only_what_is_needed(store):
    with web_server(store.parent) as (site, fetched):
        for url in (f"{site}/store", f"{site}/store/cube.zarr/", Path(f"{site}/store")):
            xr.testing.assert_identical(open_cube(url), open_cube(store))
        fetched.clear()
        where = {"p": 0.6}
        xr.testing.assert_identical(open_table(url, where), open_table(store, where))
        assert sum(path.endswith((".npz", ".0")) for path in fetched) == 1
        fetched.clear()
        xr.testing.assert_identical(
            open_cube(url, lazy=True).value.sel(where).compute(), open_cube(store).value.sel(where)
        )
        assert [x for x in fetched if x.endswith((".npz", ".0"))] == [
            "/store/cube.zarr/value/1.0.0.0.0.0"
        ]
        with pytest.raises(InputError, match="nothing does not exist"):
            read_axes(f"{site}/nothing")


@pytest.mark.filterwarnings("ignore:.*are stale")
def test_format_1_needs_a_web_server_that_lists_folders():
    fixture = Path(__file__).parents[3] / "fixtures/format_1"
    with web_server(fixture, lists=True) as (site, _):
        xr.testing.assert_identical(open_table(f"{site}/store"), open_table(fixture / "store"))
    with web_server(fixture) as (site, _), pytest.raises(InputError, match=r"no index\.json"):
        open_table(f"{site}/store")


@pytest.mark.parametrize(("status", "error"), [(503, RunError), (403, InputError)])
def test_a_failing_server_is_an_error_and_not_missing_cells(store, status, error, monkeypatch):
    monkeypatch.setattr(remote, "FIRST_WAIT_SECONDS", 0)
    with web_server(store.parent, status=status) as (site, _):
        with pytest.raises(error, match=str(status)) as caught:
            open_table(site.replace("//", "//me:secret@") + "/store")
        assert "secret" not in str(caught.value)


def test_a_chunk_damaged_on_the_server_is_an_error(store, tmp_path):
    shutil.copytree(store, tmp_path / "store")
    flip_a_bit(tmp_path / "store/cube.zarr/value/0.0.0.0.0.0")
    with web_server(tmp_path) as (site, _), pytest.raises(RunError, match="is damaged"):
        open_cube(f"{site}/store", lazy=True).value.compute()


def test_a_url_that_cannot_be_opened_says_why(monkeypatch):
    with pytest.raises(InputError, match=r"cannot be opened.*nosuch"):
        read_axes("nosuch://bucket/store")
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(InputError, match=r"pip install 'arqcube\[http\]'"):
        read_axes("http://127.0.0.1:1/store")


@pytest.mark.slow
def test_a_store_in_a_bucket(store, tmp_path, monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
    }.items():
        monkeypatch.setenv(name, value)

    def command(*words):
        return subprocess.run(
            [sys.executable, "-m", "arqcube.pipeline.cli", *words],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
        )

    try:
        bucket = s3fs.S3FileSystem(s3_additional_kwargs={"ACL": "public-read"})
        bucket.mkdir("results", acl="public-read")
        bucket.put(str(store), "results/store", recursive=True)
        bucket.put(shutil.make_archive(tmp_path / "packed", "zip", store), "results/store.zip")
        (tmp_path / "packed.zip").unlink()
        for url in ("s3://results/store", "s3://results/store.zip"):
            xr.testing.assert_identical(open_table(url), open_table(store))
            xr.testing.assert_identical(open_cube(url, lazy=True).load(), open_cube(store))
        with pytest.raises(InputError, match="does not exist"):
            open_table("s3://results/other")

        refused = command("run", "quickstart", "--store", "s3://results/store")
        assert (refused.returncode, "is a URL" in refused.stderr) == (2, True)
        assert not [*tmp_path.iterdir()]
        # A published store is read without an account.
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
        theirs, ours = (command("query", x, "p=0.6") for x in ("s3://results/store", str(store)))
        assert (theirs.returncode, theirs.stdout) == (0, ours.stdout), theirs.stderr
    finally:
        server.stop()
        s3fs.S3FileSystem.clear_instance_cache()
