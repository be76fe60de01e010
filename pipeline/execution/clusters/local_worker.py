"""The program of a worker on this machine.

It reads one line from the driver, which says where to connect. It ends when the driver's process
has ended, so that a driver that is killed leaves no worker behind.
"""

import asyncio
import contextlib
import gc
import os
import pickle
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil

STARTED = "started"  # the file that a worker makes once it has connected

_HEARTBEAT_SECONDS = 3.0
_WATCH_SECONDS = 0.5


def main(folder: Path) -> None:
    gc.set_threshold(100_000)  # as in cli/app.py
    import dask
    from distributed import Worker

    try:
        driver, address, config, options = pickle.loads(bytes.fromhex(sys.stdin.readline()))
    except EOFError:
        return
    threading.Thread(target=_end_with_driver, args=(driver, folder), daemon=True).start()
    dask.config.update(dask.config.config, config)

    async def work() -> None:
        worker: Any = await Worker(address, local_directory=str(folder), **options)
        (folder / STARTED).touch()
        # Dask's two heartbeats per second cost more than all of a worker's other messages.
        worker.periodic_callbacks["heartbeat"].stop()
        finished = asyncio.ensure_future(worker.finished())
        while not (await asyncio.wait([finished], timeout=_HEARTBEAT_SECONDS))[0]:
            await worker.heartbeat()
        os._exit(0)  # a kernel may still be running, and nobody waits for it

    asyncio.run(work())


def _end_with_driver(pid: int, folder: Path) -> None:
    """This polls: on Windows, a thread that waits on stdin keeps SciPy's DLLs from loading."""
    with contextlib.suppress(psutil.NoSuchProcess):
        driver = psutil.Process(pid)
        while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    shutil.rmtree(folder.parent, ignore_errors=True)
    os._exit(0)
