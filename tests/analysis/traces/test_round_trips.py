"""Random traces are written in every format, as its own tools write it, and read back."""

import bz2
import gzip
import io
import json
import lzma
import pkgutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from synthetic import channels

from arqcube.analysis import fit_trace
from arqcube.analysis.traces import formats
from arqcube.kernels import InputError

SAMPLES = Path(__file__).parents[2] / "fixtures/traces"
WRITERS = {}


def writer(format, users=4, **options):
    """Register a function from states, each counter's start and a generator to a file's content."""

    def register(write):
        WRITERS[write.__name__] = write, format, users, options
        return write

    return register


def arrivals(states, starts, size=2**32):
    """Yield the slot, the user and the sequence number of each packet that got through."""
    for slot, user in np.argwhere(states).tolist():
        yield slot, user, (slot + starts[user]) % size


def joined(rows, separator=","):
    return [separator.join(map(str, row)) for row in rows]


@writer("delimited")
def table(states, starts, rng):
    return joined([["slot", *"abcd"[: states.shape[1]]], *([n, *x] for n, x in enumerate(states))])


@writer("delimited")
def columns_of_losses(states, starts, rng):
    names = ["lost_a", "Dropped B", "cError", "timeout d"][: states.shape[1]]
    return joined([names, *(states == 0)], ";")


@writer("delimited", on=["ACK", "late"])
def words(states, starts, rng):
    cells = np.where(
        states, *(rng.choice(x, states.shape) for x in (["ACK", "late"], ["NACK", "DTX"]))
    )
    return joined([["tti", *"abcd"[: states.shape[1]]], *([n, *x] for n, x in enumerate(cells))])


@writer("delimited", threshold=-85.5)
def levels(states, starts, rng):
    rssi = -85.5 + np.where(states, 1, -1) * rng.integers(1 - states, 20) / 2
    return joined([[f"rssi_{user}" for user in range(states.shape[1])], *rssi])


@writer("delimited", users=1, threshold=-80)
def levels_of_what_arrived(states, starts, rng):
    heard = np.flatnonzero(states[:, 0] | (rng.random(len(states)) < 0.5))
    return ["seq,rssi", *(f"{n},{-80 if states[n, 0] else -81} dBm" for n in heard)]


@writer("delimited", users=1)
def numbers_and_levels(states, starts, rng):
    top = rng.choice([4, 30])
    return [f"{number} {rng.integers(top)}" for *_, number in arrivals(states, starts)]


@writer("delimited", users=1)
def checksums(states, starts, rng):
    heard = np.flatnonzero(states[:, 0] | (rng.random(len(states)) < 0.5))
    return ["seq,crc_error", *(f"{n + starts[0]},{1 - states[n, 0]}" for n in heard)]


@writer("delimited")
def gateways(states, starts, rng):
    return ["fCnt,gateway", *(f"{n},gw{u}" for _, u, n in arrivals(states, starts[:1] * 4, 2**16))]


@writer("delimited")
def cameras(states, starts, rng):
    return ["camera,seq", *(f"cam{u},{n}" for _, u, n in arrivals(states, starts, 2**16))]


@writer("delimited")
def senders_without_a_header(states, starts, rng):
    apart = rng.choice([0, 100, 5000]) * np.arange(4)
    rows = [(7 + u, n, -rng.integers(60, 90)) for _, u, n in arrivals(states, starts[0] + apart)]
    return joined(rows, " ")


@writer("delimited")
def row_per_user(states, starts, rng):
    return joined(states.T, rng.choice([",", " ", "\t"]))


@writer("delimited")
def labelled_rows(states, starts, rng):
    rows = [[f"u{user}", *row] for user, row in enumerate(states.T)]
    return joined([["user", *range(len(states))], *rows][rng.integers(2) :])


@writer("pattern", kind="rows")
def strings(states, starts, rng):
    return joined(states.T, "")


@writer("pattern")
def labelled_strings(states, starts, rng):
    between = rng.choice([": ", ",", " ", "\t", "="])
    return [f"ue{user}{between}{text}" for user, text in enumerate(joined(states.T, ""))]


@writer("key_values")
def serial_console(states, starts, rng):
    return [
        f"[{slot / 10:.3f}] RX node={user} seq={number} rssi={-rng.integers(60, 90)}"
        for slot, user, number in arrivals(states, starts[:1] * 4)
    ]


@writer("npy")
def array(states, starts, rng):
    file, kind = io.BytesIO(), rng.choice(["?", "i1", ">i4", "f4", "u8"])
    np.save(file, (states.T if rng.integers(2) else states).astype(kind))
    return file.getvalue()


@writer("xlsx")
def workbook(states, starts, rng):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Made for a test"])
    sheet = book.create_sheet("data")
    for row in (["Drive test"], [], [None, "slot", *"abcd"[: states.shape[1]]]):
        sheet.append(row)
    for slot, row in enumerate(states.astype(rng.choice([bool, int])).tolist()):
        sheet.append([None, slot, *row])
    book.save(file)
    return file.getvalue()


@writer("ping_unix")
def ping_linux(states, starts, rng):
    lines = []
    for user, replies in enumerate(states.T):
        lines.append(f"PING h{user} (192.0.2.{user}) 56(84) bytes of data.")
        for n, replied in enumerate(replies, 1):
            reply = f"[17000{n}.25] 64 bytes from h{user} (192.0.2.{user}): icmp_seq={n} ttl=5"
            lost = ["", f"From 192.0.2.9 icmp_seq={n} Destination Host Unreachable"]
            lines.append(f"{reply} time=1.5 ms" if replied else rng.choice(lost))
            lines += [f"{reply} time=2 ms (DUP!)"] * (replied and rng.random() < 0.1)
        lines.append(
            f"{len(replies)} packets transmitted, {replies.sum()} received, 1% packet loss"
        )
    return lines


@writer("ping_unix", users=1)
def ping_macos(states, starts, rng):
    return [
        f"64 bytes from 192.0.2.1: icmp_seq={n % 2**16} ttl=57 time=9.120 ms"
        if replied
        else f"Request timeout for icmp_seq {n}"
        for n, replied in enumerate(states[:, 0], starts[0])
    ]


@writer("ping_windows", users=1)
def ping_windows(states, starts, rng):
    lost = ["Request timed out.", "Reply from 192.0.2.9: Destination host unreachable."]
    reply = "Reply from 192.0.2.1: bytes=32 time<1ms TTL=57"
    return [reply if replied else rng.choice(lost) for replied in states[:, 0]]


@writer("lorawan")
def things_stack(states, starts, rng):
    return [
        json.dumps({"result": {"end_device_ids": {"device_id": f"d{user}"}, "uplink_message": up}})
        for _, user, number in arrivals(states, starts)
        for up in [{"f_cnt": number} if number else {"f_port": 1}]
    ]


@writer("lorawan", user_column="gateway")
def chirpstack(states, starts, rng):
    events = [
        {
            "deviceInfo": {"deviceName": "roof", "devEui": "01"},
            "fCnt": number,
            "rxInfo": [{"gatewayId": f"g{user}"} for user in np.flatnonzero(row)],
        }
        for number, row in enumerate(states, starts[0])
        if row.any()
    ]
    return json.dumps(events, indent=2)


@writer("lorawan")
def helium(states, starts, rng):
    return [
        json.dumps({"dev_eui": f"E{u}", "fcnt": n, "hotspots": [], "reported_at": 10**12 + slot})
        for slot, u, n in reversed(list(arrivals(states, starts, 2**16)))
    ]


@writer("json_text", slot_column="packet.n", user_column="from.0.who")
def any_json(states, starts, rng):
    rows = arrivals(states, starts[:1] * 4)
    return json.dumps({"items": [{"packet": {"n": n}, "from": [{"who": u}]} for _, u, n in rows]})


@writer("json_text")
def json_lists(states, starts, rng):
    return json.dumps(
        [states.tolist(), dict(zip("abcd", states.T.tolist(), strict=False))][rng.integers(2)]
    )


@writer("capture")
def wireshark_rtp(states, starts, rng):
    rows = [
        f'"{3 * n}","{slot / 50}","192.0.2.1","192.0.2.2","RTP","214",'
        f'"PT=ITU-T G.711 PCMU, SSRC=0x{user + 10:X}, Seq={number}, Time={160 * slot}"'
        for n, (slot, user, number) in enumerate(arrivals(states, starts, 2**16))
    ]
    rows.insert(9, '"28","0.1","192.0.2.1","192.0.2.2","TCP","60","80 > 5 [ACK] Seq=1 Ack=1"')
    return ['"No.","Time","Source","Destination","Protocol","Length","Info"', *rows]


@writer("capture")
def wireshark_ping(states, starts, rng):
    rows = ["No.,Time,Source,Destination,Protocol,Info"]
    for (slot, user), replied in np.ndenumerate(states):
        echo = f"id=0x0001, seq={(slot + starts[user]) % 2**16}/256, ttl=64"
        rows.append(f'{len(rows)},{slot},me,h{user},ICMP,"Echo (ping) request  {echo}"')
        rows += [f'{len(rows)},{slot},h{user},me,ICMP,"Echo (ping) reply    {echo}"'] * replied
    return rows


@writer("capture")
def tshark_wlan(states, starts, rng):
    rows = enumerate(arrivals(states, starts, 4096))
    frames = (f"{2 * n}\t02:00:00:00:00:0{u}\t{x}\n{2 * n + 1}\t\t" for n, (_, u, x) in rows)
    return ["frame.number\twlan.ta\twlan.seq", *frames]


@writer("delimited")
def compressed(states, starts, rng):
    def zipped(data):
        with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("trace.csv", data)
        return file.getvalue()

    pack = rng.choice([gzip.compress, bz2.compress, lzma.compress, zipped])
    return pack("\n".join(table(states, starts, rng)).encode())


@writer("fping")
def fping(states, starts, rng):
    stamp, mode = rng.choice(["", "[1900000000.12345] "]), rng.integers(3)
    lines = [
        f"{stamp}h{user} : [{slot}], " + ("64 bytes, 1.20 ms" if on else "timed out") + " (1.2 avg)"
        for (slot, user), on in np.ndenumerate(states)
        if (on or mode == 1) and mode < 2
    ]
    for user, column in enumerate(states.T):
        times = " ".join("1.20" if on else "-" for on in column)
        totals = f"xmt/rcv/%loss = {len(column)}/{column.sum()}/3%"
        lines.append(f"h{user} : {times if mode == 2 else totals}")
    return lines


@writer("line_pattern", pattern=r"from (?P<user>\w+)( now)? #(?<seq>\d+)", counter="shared")
def any_lines(states, starts, rng):
    lines = [f"got one from u{user} #{slot} [ok]" for slot, user in np.argwhere(states)]
    return ["booting", *lines, "bye"]


def round_trip(read, name, seed, p, r, slots, N, starts):
    write, module, most, options = WRITERS[name]
    states = channels(seed, p, r, slots, min(N, most))
    states[[0, 1, -1]], states[2:5, :] = 1, [[0], [1], [0]]
    trace = read(write(states, starts, np.random.default_rng(seed)), **options)
    np.testing.assert_array_equal(trace.states, states)
    assert trace.read_as.startswith(getattr(formats, module).FORMAT.name)


TRACES = {
    "seed": st.integers(0, 2**32),
    "p": st.floats(0.3, 0.97),
    "r": st.floats(0.15, 0.9),
    "slots": st.integers(60, 300),
    "N": st.sampled_from([2, 1, 3, 4]),
    "starts": st.lists(st.integers(0, 65535) | st.integers(65400, 65535), min_size=4, max_size=4),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("examples", [4, pytest.param(30, marks=pytest.mark.slow)])
def test_a_random_trace_is_read_back(read, name, examples):
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(st.fixed_dictionaries(TRACES))
    def check(drawn):
        round_trip(read, name, **drawn)

    check()


def test_sparse_senders_whose_counters_lie_apart_are_read_apart(read):
    round_trip(read, "senders_without_a_header", 8192, 0.3, 0.15, 60, 2, [0] * 4)


@pytest.mark.parametrize(("seed", "p"), [(3906460499, 0.97), (356626805, 0.3)])
@pytest.mark.parametrize("start", [0, 38440])
def test_senders_in_turn_in_the_first_column_are_not_a_clock(read, seed, p, start):
    round_trip(read, "senders_without_a_header", seed, p, 0.15, 60, 4, [start] * 4)


def test_every_format_has_a_writer():
    modules = {module.name for module in pkgutil.iter_modules(formats.__path__)}
    assert {module for _, module, *_ in WRITERS.values()} == modules


def test_a_new_format_is_one_file(read, tmp_path, monkeypatch):
    (tmp_path / "marks.py").write_text(
        "from ..sheets.cells import as_texts\n"
        "from ..sheets.transposing import sheet_of_series\n"
        "from ..source import Format\n"
        "def read(source, options):\n"
        "    if source.head.startswith('!'):\n"
        "        cells = as_texts([str(int(mark == '!')) for mark in source.text.strip()])\n"
        "        return sheet_of_series([cells], None, source.name), options\n"
        "FORMAT = Format('marks', read)\n"
    )
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    assert read("!!..!").states.ravel().tolist() == [1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    "sample", json.loads((SAMPLES / "right_values.json").read_text()), ids=lambda x: x["file"]
)
def test_the_samples_give_their_right_values_or_name_the_option(sample):
    def p_and_r(**options):
        return [[x.p, x.r] for x in fit_trace(SAMPLES / sample["file"], **options).users]

    flag, value, *_ = [*sample["options"], True, True]
    options = {flag[2:].replace("-", "_"): value} if sample["options"] else {}
    np.testing.assert_allclose(p_and_r(**options), sample["users"], atol=1e-9)
    if sample["file"] in ("levels.csv", "harq.csv", "serial_noise.csv"):
        with pytest.raises(InputError, match=rf"(?s)line \d+: .*{flag}"):
            p_and_r()
    else:
        np.testing.assert_allclose(p_and_r(), sample["users"], atol=1e-9)
