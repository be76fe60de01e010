from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from synthetic import channels

from arqcube.analysis import Trace
from arqcube.kernels import InputError

FULL = channels(1, 0.8, 0.3, 1200, 2)
FULL[[0, -1]] = 1
STATES = FULL.copy()
STATES[5::17, 1] = STATES[40] = -1


def table(clock=str, words=("0", "1", ""), separator=",", name="slot"):
    rows = [separator.join([clock(n), words[a], words[b]]) for n, (a, b) in enumerate(STATES)]
    del rows[40]
    return [separator.join([name, "Zoë", "bob"]), *rows]


def log(number=str, separator=",", states=FULL):
    rows = [f"{number(n)}{separator}{'ab'[user]}" for n, user in np.argwhere(states).tolist()]
    return [f"seq{separator}user", *rows]


def dated(pattern, step=timedelta(minutes=5)):
    return table(lambda n: (datetime(2024, 1, 31) + n * step).strftime(pattern), name="Date")


def flipped(rows):
    return [",".join(row.split(",")[::-1]) for row in rows]


RESAVED = {
    "as it is": lambda rows: rows,
    "crlf": lambda rows: [row + "\r" for row in rows],
    "semicolons": lambda rows: [row.replace(",", ";") for row in rows],
    "tabs": lambda rows: [row.replace(",", "\t") for row in rows],
    "bars": lambda rows: [row.replace(",", "|") for row in rows],
    "padded": lambda rows: [row.replace(",", " , ") for row in rows],
    "quoted": lambda rows: ['"' + row.replace(",", '","') + '"' for row in rows],
    "trailing separator": lambda rows: [row + "," for row in rows],
    "blank rows": lambda rows: ["", *rows[:9], "", "  ", ",,", *rows[9:], ",,", ""],
    "title": lambda rows: ["Drive test, day 2", "", *rows],
    "padded title": lambda rows: ["Drive test,,", ",,", *rows],
    "remarks": lambda rows: ["Exported,2024-03-01", "Rows,1200", "Version,1", *rows],
    "comments": lambda rows: ["sep=,", "# from the lab", *rows[:7], "# paused", *rows[7:]],
    "commented header": lambda rows: ["# " + rows[0], *rows[1:]],
    "units": lambda rows: [rows[0], ",".join("-" for _ in rows[0].split(",")), *rows[1:]],
    "total": lambda rows: [*rows, "Total,700"],
    "joined files": lambda rows: [*rows[:500], *rows[:1], *rows[500:]],
    "extra column": lambda rows: [rows[0] + ",Remarks", *(row + ",checked" for row in rows[1:])],
    "extra numbers": lambda rows: [
        f"{row},{-60 - n % 7 if n else 'rssi'}" for n, row in enumerate(rows)
    ],
    "newest first": lambda rows: [rows[0], *rows[:0:-1]],
    "duplicated rows": lambda rows: [*rows[:300], *rows[250:]],
}


@pytest.mark.parametrize("change", RESAVED)
def test_a_resaved_table_or_log_gives_the_same_trace(read, change):
    trace = read(RESAVED[change](table()))
    assert trace.users == ("Zoë", "bob")
    np.testing.assert_array_equal(trace.states, STATES)
    trace = read(RESAVED[change](log()))
    assert trace.users == ("a", "b")
    np.testing.assert_array_equal(trace.states, FULL)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    trace = read(table(), saved_as=encoding)
    assert trace.users == ("Zoë", "bob")
    assert any("Windows-1252" in note for note in trace.notes) == (encoding == "cp1252")


TABLES = {
    "ack": table(words=("NACK", "Ack", "")),
    "booleans": table(words=("FALSE", "TRUE", "NA")),
    "german": table(
        lambda n: f"{n / 4:.2f}".replace(".", ","), ("FALSCH", "WAHR", ""), ";", "Zeit"
    ),
    "decimal commas": table(lambda n: f"{n},0", ("0,0", "1,0", ""), ";"),
    "savetxt": table(lambda n: f"{n:.18e}", ("0.000e+00", "1.000e+00", "nan"), " "),
    "thousands points": table(lambda n: f"{n:,}".replace(",", "."), separator=";"),
    "thousands commas": table(lambda n: f'"{n:,}"'),
    "every tenth": table(lambda n: str(10 * n + 3)),
    "wrapping": table(lambda n: str((n + 1000) % 1024)),
    "within a frame": table(lambda n: str(n % 20)),
    "jitter": table(lambda n: f"{n / 100 + 0.001 * (n % 3 == 0):.4f}", name="Time (s)"),
    "nanoseconds": table(lambda n: str(1_700_000_000_000_000_000 + 10**6 * n), name="ts"),
    "unknown clock": table(lambda n: f"{n / 8}", name="elapsed"),
    "pandas index": table(name=""),
    "no header": table()[1:],
    "numbered users": ["slot,0,1", *table()[1:]],
    "pandas numbers": [",0,1", *table()[1:]],
    "short rows": [row.rstrip(",") for row in table()],
    "iso": dated("%Y-%m-%dT%H:%M:%SZ"),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%Y %I:%M %p"),
    "month name": dated("%d %b %Y %H:%M:%S"),
    "time of day": dated("%H:%M:%S"),
    "no clock": ["a,b", *(f"{a},{b}".replace("-1", "") for a, b in STATES)],
    "a row a packet": [
        "slot,user,ack",
        *(f"{n},{user},{STATES[n, user]}" for n, user in np.argwhere(STATES >= 0)),
    ],
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_write_them(read, name):
    np.testing.assert_array_equal(read(TABLES[name]).states, STATES)


def shuffled(rows, window):
    order = np.argsort(
        np.arange(1, len(rows)) + window * np.random.default_rng(0).random(len(rows) - 1)
    )
    return [rows[0], *(rows[n + 1] for n in order)]


LOGS = {
    "8 bits": log(lambda n: (n + 250) % 256),
    "12 bits": log(lambda n: (n + 4000) % 4096),
    "16 bits": log(lambda n: (n + 65000) % 65536),
    "32 bits": log(lambda n: (n - 9) % 2**32),
    "decimal": log(lambda n: (n + 500) % 1000),
    "from one": log(lambda n: (n + 200) % 256 + 1),
    "hexadecimal": log(hex),
    "thousands": log(lambda n: f"{n + 500:,}".replace(",", "."), ";"),
    "late across the wrap": shuffled(log(lambda n: (n + 250) % 256), 12),
    "shuffled": shuffled(log(), 10**6),
    "by user": sorted(log(lambda n: (n + 250) % 256), key=lambda row: (row[0] != "s", row[-1])),
    "a very late duplicate": [*log()[:1300], "0,a", *log()[1300:]],
    "halves swapped": [log()[0], *log(lambda n: n + 5000)[700:], *log(lambda n: n + 5000)[1:700]],
    "user first": flipped(log()),
    "remark above": ["Rows,1200", *flipped(log())],
    "no header": log()[1:],
    "spaces": log(separator=" "),
    "unknown names": ["nummer,antenne", *log()[1:]],
    "numbered users": ["seq,user", *(row.replace("a", "0").replace("b", "1") for row in log()[1:])],
    "a flag": ["fCnt,gateway,adr", *(f"{row},{n % 3 == 0}" for n, row in enumerate(log()[1:]))],
    "colours": [log()[0], "0,\x1b[32ma\x1b[0m", *log()[2:]],
    "letter case": [row.upper() if n % 50 == 0 else row for n, row in enumerate(log())],
    "row numbers": [f"{n or ''},{row}" for n, row in enumerate(log())],
}


@pytest.mark.parametrize("name", LOGS)
def test_logs_as_devices_write_them(read, name):
    np.testing.assert_array_equal(read(LOGS[name]).states, FULL)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("3\n4\n7\n", [[1], [1], [0], [0], [1]]),
        ("0\n1\n3\n4\n", [[1], [1], [0], [1], [1]]),
        ("0\n1\n3\n", [[1], [1], [0], [1]]),
        ("sequence number\n254\n255\n1\n0\n3\n", [[1], [1], [1], [1], [0], [1]]),
        ("seq\n1\n3\n4\n5\n6\n7\n2\n", [[1]] * 7),
        ("seq,user\n1,a\n2,b\n3,a\n", [[1, 0], [0, 1], [1, 0]]),
        ("1\n0\n1\n", [[1], [0], [1]]),
        ("ack\n1\n0\n", [[1], [0]]),
        ("ACK\nNACK\nACK\n", [[1], [0], [1]]),
        ("ACK\nNACK\nNACK\n", [[1], [0], [0]]),
        ("My link\nlink\n1\n0\n\n1\n", [[1], [0], [1]]),
        ('a\n1\n""\n0\n', [[1], [-1], [0]]),
        ("a\n" + "1\n0\n\n" * 6 + "1\n", [[1], [0], [-1]] * 6 + [[1]]),
        ("a\n" + "1\n\n0\n\n" * 6, [[1], [0]] * 6),
        ("0,1\n1,1\n", [[0, 1], [1, 1]]),
        (",0,1\n1,1,0\n0,1,1\n", [[-1, 0, 1], [1, 1, 0], [0, 1, 1]]),
        ("0,1,2\n1,1,0\n0,0,1\n", [[1, 1, 0], [0, 0, 1]]),
        ("slot,a\n0,1\n1,0\n", [[1], [0]]),
        ("slot,ack\n0,ACK\n1,NACK\n", [[1], [0]]),
        ("seq,ack\n5,1\n6,0\n8,1\n", [[1], [0], [-1], [1]]),
        ("s,t\n0,1\n1,1\n1,0\n", [[0, 1], [1, 1], [1, 0]]),
        ("slot,link\n0,1\n1,0\n2,1\n", [[1], [0], [1]]),
        ('"a" "b"\n"1" 1 0\n"2" 0 0\n"3" 1 1\n', [[1, 0], [0, 0], [1, 1]]),
        ("time,a\n0,1\n1,0\n1.2,0\n7.7,1\n", [[1], [0], [0], [1]]),
        ("user,ack\na,1\nb,0\na,0\n", [[1, -1], [-1, 0], [0, -1]]),
    ],
)
def test_small_files(read, text, states):
    assert read(text).states.tolist() == states


def test_users_with_their_own_counters_are_not_charged_the_others_range(read):
    rows = ["seq,device", *(f"{n + 5000 * u},{'ab'[u]}" for n, u in np.argwhere(FULL).tolist())]
    trace = read(rows)
    np.testing.assert_array_equal(trace.states, FULL)
    assert "--counter shared" in trace.notes[0]
    assert read(rows, counter="shared").slots == 6200


def test_a_gateway_that_falls_silent_loses_the_rest(read):
    states = FULL.copy()
    states[600:, 1] = 0
    trace = read(["fCnt,gateway", *log(lambda n: n % 256, states=states)[1:]])
    np.testing.assert_array_equal(trace.states, states)
    assert "--counter own" in trace.notes[-1]


def test_options_settle_what_is_ambiguous(read):
    np.testing.assert_array_equal(read(log(lambda n: n % 700), wrap=700).states, FULL)
    assert read(log(), users=["B"]).users == read(log(), users="b").users == ("b",)
    assert read(table(), users=["BOB"]).users == ("bob",)
    assert read(log(), user_column="none").users == ("0",)
    assert read(table(), slot_column="none").slots == 1199
    assert read("seq,x\n1,1\n3,0\n4,1\n", kind="log").states.tolist() == [[1], [0], [1], [1]]
    assert read("a,b\n5,10\n6,12\n8,13\n", slot_column="b").slots == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no rows"),
        ("slot,a,b\n", "has no rows"),
        ("slot,a\n0,1\n1,0\n2,maybe\n3,1\n4,1\n", "line 4: column 'a' holds 'maybe'"),
        ("a,b\nmaybe,1\n1,0\n0,1\n1,1\n", "line 2: column 'a' holds 'maybe'"),
        ("seq\noops\n2\n3\n4\n5\n", "line 2: column 'seq' holds 'oops'"),
        ("seq\n1\n2\noops\n4\n5\n6\n7\n8\n", "line 4: column 'seq' holds 'oops'"),
        ("slot,a\nabout 0,1\n1,0\n2,1\n3,1\n", "line 2: column 'slot' holds 'about 0'"),
        ("a,b\n" + "1,1\n0,2\n0,2\n" * 4, "line 3: column 'b' holds '2'"),
        ("a\n" + "1\n-1\n" * 4, "line 3: column 'a' holds '-1'"),
        ("slot,a\n0,1\n1,0\n1,1\n2,1\n", "line 4: this is the slot of line 3 again"),
        ("time,a\n0,5,1\n1,5,0\n2,5,0\n", "line 2: 3 cells, not 2. A number with a decimal comma"),
        ("a b c\n1 0 1\n1 0\n1 1 1\n", "line 3: 2 cells, not 3"),
        ('a,b\n1,0\n"1,0\n1,1\n', "line 3: a quotation mark"),
        ("slot,a,a\n0,1,0\n1,1,1\n2,0,0\n", "two columns called 'a'"),
        ("slot,a\n0,1\n1,1\n9000000000,0\n", "line 4: after the jump"),
        ("seq,user\n1,a\n2,\n3,b\n4,a\n5,b\n", "line 3: column 'user' holds ''"),
        (["seq,user", "about 0,a", *log()[2:]], "line 2: column 'seq' holds 'about 0'"),
        (["seq,user", ",a", *log()[2:]], "line 2: column 'seq' holds ''"),
        ("seq\n1\n2.5\n3\n", "line 3: column 'seq' holds '2.5'"),
        ("seq,x\n1,1\n3,0\n4,1\n", "--kind log"),
        ("a,b\n5,10\n7,12\n8,13\n", "--slot-column"),
        (log(lambda n: n % 700), r"line \d+: the counter jumps from 69\d to \d, and counts over"),
        ([*log()[:99], "99999,a", *log()[99:]], "line 100: the counter jumps from .* to 99999"),
        (["seq", *map(str, [*range(300), *range(65300, 65536)])], "(?s)line 302: .*--wrap 65536"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_mistyped_option_gets_the_nearest(read):
    with pytest.raises(InputError, match="Did you mean 'bob'"):
        read(table(), users=["bop"])
    with pytest.raises(InputError, match="Did you mean 'table'"):
        read(table(), kind="tabel")


def test_arrays_and_frames_become_traces():
    frame = pd.DataFrame({"x": [True, None], "y": [0, 1]}).convert_dtypes()
    assert (Trace(frame).users, Trace(frame).states.tolist()) == (("x", "y"), [[1, 0], [-1, 1]])
    assert Trace(np.ma.array([1, 0], mask=[0, 1])).states.tolist() == [[1], [-1]]
    with pytest.raises(InputError, match=r"states\[1, 0\] must be 1, 0 or -1, not 257"):
        Trace([1, 257])
