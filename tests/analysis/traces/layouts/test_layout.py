"""Files that could be misread are read right, or refused with the option that settles them."""

import numpy as np
import pytest
from synthetic import channels

from arqcube.kernels import InputError

STATES = channels(3, 0.85, 0.3, 300, 2)
STATES[[0, -1]] = 1
ONE, RNG = STATES[:, 0], np.random.default_rng(0)
GOT = np.flatnonzero(ONE)
HEARD = np.flatnonzero(ONE | (RNG.random(300) < 0.5))  # intact or not
NOISE = RNG.integers(0, 30, 300)
BOTH = np.argwhere(STATES).tolist()


def every(header, row):
    return [header, *(row(n, x) for n, x in enumerate(ONE))]


def only(numbers, header, row):
    return [header, *map(row, numbers)]


LOSS_NAMES = "lost|Dropped|error|is_lost|packetLoss|crc_err|not_received|status (1 = lost)|FAILED"
ONE_USER = {
    **{name: every(f"seq,{name}", lambda n, x: f"{n},{1 - x}") for name in LOSS_NAMES.split("|")},
    "no error": every("slot,no_error", lambda n, x: f"{n},{x}"),
    "lost as a word": every("slot,lost", lambda n, x: f"{n},{'ok' if x else 'lost'}"),
    "ack above ACK": every("ack", lambda n, x: "ACK" if x else "NACK"),
    "lost as true": every("lost", lambda n, x: str(not x).lower()),
    "received and lost": every("slot,received,lost", lambda n, x: f"{n},{x},{1 - x}"),
    "an error that never comes": every("seq,received,error", lambda n, x: f"{n},{x},False"),
    "a flag before the outcome": every("slot,retry,ack", lambda n, x: f"{n},{n % 2},{x}"),
    "a user's unknown flag": every("seq,node,heard", lambda n, x: f"{n},a,{x}"),
    "a level first": only(GOT, "", lambda n: f"{NOISE[n]} {n}"),
    "levels of 0 to 2": only(GOT, "", lambda n: f"{n} {NOISE[n] % 7 // 3}"),
    "two levels": only(GOT, "", lambda n: f"{n},{NOISE[n]},{NOISE[-n] / 4}"),
    "duplicates at other levels": only(GOT.repeat(2), "", lambda n: f"{n} {RNG.integers(20)}"),
    "a channel that hops": only(GOT, "seq,channel", lambda n: f"{n},{11 + n % 16}"),
    "a row number and a counter": ["frame,seq", *(f"{k},{n}" for k, n in enumerate(GOT))],
    "a counter in steps": only(GOT, "seq", lambda n: f"{10 * n}"),
    "a counter on one line": [",".join(map(str, GOT))],
    "a failed checksum": only(HEARD, "seq,rssi,FCS", lambda n: f"{n},-80,{('bad', 'ok')[ONE[n]]}"),
    "a gateway's status": only(HEARD, "fcnt,status", lambda n: f"{n},CRC_{('BAD', 'OK')[ONE[n]]}"),
    "seconds and a counter": only(GOT, "", lambda n: f"{1_700_000_000 + n} {n} {NOISE[n]}"),
    "a garbled number": only(
        HEARD, "seq,bad_crc", lambda n: f"{n if ONE[n] else n * n},{1 - ONE[n]}"
    ),
    "a console": only(GOT, "boot, v1.2", lambda n: f"Received: seq: {n}, RSSI: -80 dBm"),
}


@pytest.mark.parametrize("name", ONE_USER)
def test_one_user(read, name):
    np.testing.assert_array_equal(read(ONE_USER[name]).states, STATES[:, :1])


TWO_USERS = {
    "an unknown name": ["seq,absender", *(f"{n},{7 + u}" for n, u in BOTH)],
    "numbered from 1": ["seq,rx", *(f"{n},{1 + u}" for n, u in BOTH)],
    "an unknown name on a short counter": ["seq,wer", *(f"{n % 256},{7 + u}" for n, u in BOTH)],
    "numbered from 0": ["tti,ue,x", *(f"{n},{u},{x}" for (n, u), x in np.ndenumerate(STATES))],
    "numbered beside an unknown counter": ["id,node", *(f"{n},{u}" for n, u in BOTH)],
    "counters a little apart": ["seq,node", *(f"{n + 60 * u},{u}" for n, u in BOTH)],
    "senders three apart": ["seq,src", *(f"{n + 3 * u},{u}" for n, u in BOTH)],
    "one after the other": ["seq,x", *(f"{n + 500 * u},{7 + u}" for u, n in np.argwhere(STATES.T))],
    "outcomes under an unknown name": [
        "slot,wer,ack",
        *(f"{n},{'ab'[u]},{x}" for (n, u), x in np.ndenumerate(STATES)),
    ],
    "outcomes along own counters": [
        "ssrc,seq,lost",
        *(f"{7 + u},{(n + 65400 * u) % 65536},{1 - x}" for (n, u), x in np.ndenumerate(STATES)),
    ],
    "links called good and bad": ["good,bad", *(f"{a},{b}" for a, b in STATES)],
    "numbered rows": [",".join(map(str, [u + 1, *STATES[:, u]])) for u in (0, 1)],
    "rows that end in a separator": [",".join(map(str, row)) + "," for row in STATES.T],
}


@pytest.mark.parametrize("name", TWO_USERS)
def test_two_users(read, name):
    np.testing.assert_array_equal(read(TWO_USERS[name]).states, STATES)


LEVEL = {"threshold": 30}
AMBIGUOUS = {
    "levels alone": ([str(30 * x + NOISE[n]) for n, x in enumerate(ONE)], LEVEL),
    "levels by slot": (every("slot,cqi", lambda n, x: f"{n},{30 * x + NOISE[n]}"), LEVEL),
    "levels by time": (every("time,x", lambda n, x: f"{n / 8},{30 * x + NOISE[n]}"), LEVEL),
    "levels by row": (every(",x", lambda n, x: f"{n},{30 * x + NOISE[n]}"), LEVEL),
    "a level only if received": (
        every("seq,rssi", lambda n, x: f"{n},{'-80' * x}"),
        {"threshold": -200},
    ),
    "a time only if received": (
        every("seq,rtt", lambda n, x: f"{n},{'8.5' if x else 'timeout'}"),
        {"threshold": 0},
    ),
    "unknown words": (every("seq,event", lambda n, x: f"{n},{('gone', 'rx')[x]}"), {"on": "rx"}),
    "words alone": (every("event", lambda n, x: ("gone", "rx")[x]), {"on": "RX"}),
    "a count of errors": (
        every("slot,errors", lambda n, x: f"{n},{(1 - x) * NOISE[n] + 1 - x}"),
        {"on": 0},
    ),
    "a mark for a loss only": (every("seq,lost", lambda n, x: f"{n},{'1' * (1 - x)}"), {"on": ""}),
    "two outcomes": (
        every("slot,crc,ack", lambda n, x: f"{n},{n % 2},{x}"),
        {"outcome_column": "ack"},
    ),
    "an unknown flag too": (
        every("slot,los,ack", lambda n, x: f"{n},{n % 2},{x}"),
        {"outcome_column": 3},
    ),
    "gaps and a status": (
        only(HEARD, "seq,ok", lambda n: f"{n},{ONE[n]}"),
        {"kind": "log", "outcome_column": "ok"},
    ),
    "levels of 0 and 1": (only(GOT, "", lambda n: f"{n} {NOISE[n] % 2}"), {"kind": "log"}),
    "words that may be users": (
        only(GOT, "", lambda n: f"{n} SF{7 + n % 2}"),
        {"user_column": "none"},
    ),
    "a stray number": ([*map(str, GOT[:99]), "812", *map(str, GOT[99:])], {"skip_bad_lines": True}),
    "huge numbers": ([*map(str, GOT), "100000000", "300000000"], {"skip_bad_lines": True}),
    "noise on the line": (
        [*map(str, GOT[:9]), '\x02"\x7f', *map(str, GOT[9:])],
        {"skip_bad_lines": True},
    ),
    "lines run together": (
        ["seq,x", "7,-88,9,-70", *(f"{n},-80" for n in GOT)],
        {"skip_bad_lines": True},
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_refusal_names_the_options_that_read_the_file(read, advised, name):
    lines, options = AMBIGUOUS[name]
    with pytest.raises(InputError, match=r"line \d") as refusal:
        read(lines)
    if options is not LEVEL:  # only the user knows the level
        assert any(np.array_equal(x.states, STATES[:, :1]) for x in advised(refusal.value))
    assert options is not LEVEL or "--threshold" in str(refusal.value)
    np.testing.assert_array_equal(read(lines, **options).states, STATES[:, :1])


@pytest.mark.parametrize("second", [GOT, GOT + 5000, np.arange(300)])
def test_a_counter_that_restarts(read, second):
    lines = ["seq", *map(str, second + 20), *map(str, np.flatnonzero(STATES[:, 1]))]
    with pytest.raises(InputError, match=f"(?s)line {len(second) + 2}: .*--restarts"):
        read(lines)
    states = read(lines, restarts=True).states.ravel().tolist()
    assert states == [*np.bincount(second - second[0]), -1, *STATES[:, 1]]


@pytest.mark.parametrize(
    ("numbers", "levels"),
    [
        ([0, 2, 19, 150, 260, 281], [4, 4, 1, 1, 1, 0]),
        (
            [3, 9, 11, 40, 47, 90, 93, 150, 170, 172, 230, 299],
            [5, 2, 3, 2, 2, 4, 128, 2, 3, 6, 2, 2],
        ),
        (range(300), 12 + NOISE % 3),
    ],
)
def test_links_that_are_nearly_dead_or_perfect(read, numbers, levels):
    trace = read([f"{n} {level}" for n, level in zip(numbers, levels, strict=True)])
    assert (np.flatnonzero(trace.states) + numbers[0]).tolist() == list(numbers)


def test_two_senders_without_a_column_are_not_merged(read):
    with pytest.raises(InputError, match="several senders were mixed"):
        read(["seq", *(str(n + 100 * u) for n, u in BOTH)])


def test_the_reading_is_said_in_one_line(read):
    trace = read(ONE_USER["lost"])
    expected = "text, a row per slot (slots in 'seq'; outcomes in 'lost', with 1 for a loss)"
    assert (trace.read_as, trace.losses) == (expected, 300 - len(GOT))


def test_skipping_does_not_hide_that_most_lines_are_bad(read):
    lines = every("slot,a", lambda n, x: f"{n},{x}") + ["x,y,z"] * 2
    assert read(lines, skip_bad_lines=True).notes == ("skipped 2 bad lines: line 302, 303",)
    with pytest.raises(InputError, match="over half of the lines"):
        read(every("a,b", lambda n, x: f"{x},{n}"), outcome_column="b", skip_bad_lines=True)
