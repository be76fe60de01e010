"""Reading and fitting long traces: how time and memory grow, and how soon bad files are refused."""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from arqcube.analysis import fit_trace, read_trace
from arqcube.kernels import InputError

from .measure import Row, best_of, duration, require_agreement, size
from .processes import launch

SLOTS = (1_000_000, 10_000_000)
MOST_GROWTH = 1.5  # of the time per slot, from the shorter trace to the longer

_READ = """
import json, sys, time
from arqcube.analysis import read_trace
read_trace(sys.argv[2])
began = time.perf_counter()
trace = read_trace(sys.argv[1])
seconds = time.perf_counter() - began
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([seconds, 1024 * int(peak.split()[1]), trace.losses]))
"""


def noisy_outcomes(slots):
    """Return a noisy channel's outcomes, with a success at each end so that a log spans them."""
    rng = np.random.default_rng(0)
    on = np.cumsum(rng.random(slots) < 0.01) % 2
    through = rng.random(slots) < np.where(on, 0.8, 0.3)
    through[[0, -1]] = True
    return through.astype(np.int8)


def _lines(header, *parts):
    """Return a header and a line for each entry of the parts, which are numbers or fixed text."""
    texts = [x if isinstance(x, str) else pc.cast(pa.array(x), pa.string()) for x in parts]
    lines = pc.binary_join_element_wise(*texts, "\n", "")
    return (
        header.encode() + lines.buffers()[2].to_pybytes()[: pc.sum(pc.binary_length(lines)).as_py()]
    )


def table_text(outcomes):
    return _lines("slot,ack\n", np.arange(len(outcomes)), ",", outcomes)


def _log(outcomes):
    numbers = np.flatnonzero(outcomes)
    return _lines("seq,rssi\n", numbers % 65536, ",", -60 - numbers % 31)


def _ping(outcomes):
    numbers = (np.flatnonzero(outcomes) + 1) % 65536
    return _lines("", "64 bytes from 192.0.2.1: icmp_seq=", numbers, " ttl=57 time=17.7 ms")


def _uplinks(outcomes):
    before = '{"end_device_ids": {"device_id": "a"}, "uplink_message": {"f_cnt": '
    return _lines("", before, np.flatnonzero(outcomes), "}}")


def _string(outcomes):
    return (outcomes + ord("0")).tobytes()


# Each format's writer, and by how much its traces are shorter than `SLOTS`.
FORMATS = {
    "a table": (table_text, 1),
    "a log with a 16-bit counter": (_log, 1),
    "a string of 0s and 1s": (_string, 1),
    "ping's output": (_ping, 1),
    "LoRaWAN JSON": (_uplinks, 10),
}


def _growth(work, sizes, times, peaks=None):
    growth = times[1] / times[0] / (sizes[1] / sizes[0])
    memory = f"; {size(peaks[0])} and {size(peaks[1])}" if peaks else ""
    return Row(
        f"{work}, {sizes[0]:,} and {sizes[1]:,} slots",
        f"{duration(times[0])} and {duration(times[1])}{memory}",
        result=f"{growth:.2f} times the time per slot",
        target=f"{MOST_GROWTH:g}",
        met=growth <= MOST_GROWTH,
    )


def reading_traces():
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "trace"), Path(folder, "small")
        for name, (write, shorter) in FORMATS.items():
            sizes, measured = [slots // shorter for slots in SLOTS], []
            small.write_bytes(write(noisy_outcomes(1000)))
            for outcomes in map(noisy_outcomes, sizes):
                path.write_bytes(write(outcomes))
                *costs, losses = json.loads(launch(sys.executable, "-c", _READ, path, small).output)
                require_agreement(name, losses, int((outcomes == 0).sum()), 0)
                measured.append(costs)
            yield _growth(f"reading {name}", sizes, *zip(*measured, strict=True))


def fitting_traces():
    fit_trace(noisy_outcomes(1000), "noisy")  # compiles the kernels
    for model in ("two-state", "noisy"):
        traces = map(noisy_outcomes, SLOTS)
        times = [best_of(1, lambda x=x, model=model: fit_trace(x, model))[0] for x in traces]
        yield _growth(f"fitting the {model} model", SLOTS, times)


def large_traces():
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "trace"), Path(folder, "small")
        for name, write, slots in (("table", table_text, 10**7), ("string", _string, 10**8)):
            small.write_bytes(write(noisy_outcomes(1000)))
            path.write_bytes(write(np.tile(noisy_outcomes(10**6), slots // 10**6)))
            seconds, peak, _ = json.loads(launch(sys.executable, "-c", _READ, path, small).output)
            work = f"reading a {name} of {size(path.stat().st_size)}"
            yield Row(work, f"{duration(seconds)}, {size(peak)}", target="1 GB", met=peak < 1e9)
    flips = np.random.default_rng(0).random((500, 10_000)) < 0.1
    seconds = best_of(1, lambda: fit_trace(flips.cumsum(axis=0) % 2))[0]
    yield Row("fitting 10,000 users of 500 slots", duration(seconds), "", "", "10 s", seconds < 10)


def refusing_traces():
    files = {
        "a counter with a stray 10^15": "\n".join(map(str, [*range(99), 10**15, 100])).encode(),
        "JSON nested a million deep": b'{"a":' * 1_000_000,
        "a gzip file that expands to 10 GB": gzip.compress(b"1\n" * 5_000_000) * 1000,
    }

    def refused(path):
        try:
            read_trace(path)
        except InputError:
            return True
        return False

    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (path := Path(folder, "trace")).write_bytes(content)
            seconds, met = best_of(1, lambda path=path: refused(path))
            yield Row(f"refusing {name}", duration(seconds), target="5 s", met=met and seconds < 5)


BENCHMARKS = (reading_traces, fitting_traces, large_traces, refusing_traces)
