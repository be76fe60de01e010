"""A file is read right, or refused with a command that reads it right."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from synthetic import channels

from arqcube.analysis import fit_trace, read_trace
from arqcube.kernels import InputError
from arqcube.pipeline.cli import main

SAMPLES = Path(__file__).parents[2] / "fixtures/advice_traces"
RIGHT = {x["file"]: x["users"] for x in json.loads((SAMPLES / "right_values.json").read_text())}
LEVELS = {"dotted_time.csv": 5, "zero_is_no_signal.csv": -100, "idle_count_columns.tsv": -60}
STATES = channels(5, 0.85, 0.3, 240, 2)
STATES[[0, -1]] = 1
ONE, GOT = STATES[:, 0], np.flatnonzero(STATES[:, 0])
NOISE = np.random.default_rng(0).integers(0, 30, 1000)


def p_and_r(trace):
    return [[x.p, x.r] for x in fit_trace(trace).users]


@pytest.mark.parametrize("skip", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", RIGHT)
def test_a_sample_is_read_right_or_by_the_first_advice(name, skip, advised):
    try:
        traces = [read_trace(SAMPLES / name, threshold=LEVELS.get(name), skip_bad_lines=skip)]
    except InputError as refusal:
        traces, message = advised(refusal), str(refusal)
        assert "--skip-bad-lines" not in message
    if name == "sent_and_reply_lines.txt":
        assert not traces
        assert "DataFrame" in message
    else:
        np.testing.assert_allclose(p_and_r(traces[0]), RIGHT[name], atol=1e-6)


def test_a_dataframe_is_the_way_out_for_requests_and_replies():
    lines = [x.split() for x in (SAMPLES / "sent_and_reply_lines.txt").read_text().splitlines()]
    answered = {x[3] for x in lines if x[0] == "p"}
    rows = [(x[1], x[2] in answered) for x in lines if x[0] == "x"]
    trace = read_trace(pd.DataFrame(rows, columns=["user", "ack"]), counter="own")
    np.testing.assert_allclose(p_and_r(trace), RIGHT["sent_and_reply_lines.txt"], atol=1e-6)


def clock(n):
    return f"2031-02-03 10:{n // 60:02}:{n % 60:02}"


def every(header, row):
    return [header, *(row(n, x) for n, x in enumerate(ONE))]


def arrived(header, row):
    return [header, *map(row, GOT)]


def as_json(**lists):
    return json.dumps({"host": "a", "run": lists}, default=int)


def late(n, x, lost):
    return f"{20.5 + NOISE[n]}" if x else lost


AWKWARD = {
    "-1 for a timeout": every("time,rtt", lambda n, x: f"{clock(n)},{late(n, x, -1)}"),
    "9999 for a timeout": every("seq,latency", lambda n, x: f"{n},{late(n, x, 9999)}"),
    "0 for a timeout, no names": every("", lambda n, x: f"{n} {late(n, x, 0)}"),
    "a word for a timeout": every("", lambda n, x: f"{clock(n)},{late(n, x, 'timeout')}"),
    "a star for a timeout": every("n,ms", lambda n, x: f"{n},{late(n, x, '*')}"),
    "a sentence for a timeout": every(
        "date,reply", lambda n, x: f"{clock(n)},{late(n, x, 'Request timed out')}"
    ),
    "a loss in percent": every(
        "time,loss_pct,rtt", lambda n, x: f"{clock(n)},{(1 - x) * (20 + NOISE[n])},{NOISE[-n]}"
    ),
    "codes of a server": every(
        "time,status,bytes", lambda n, x: f"{clock(n)},{200 if x else 503},{NOISE[n]}"
    ),
    "up and down": every("", lambda n, x: f"{1_900_000_000 + 5 * n};eth0;{'UP' if x else 'DOWN'}"),
    "zero counters beside a counter": arrived(
        "uptime,pkt,overruns,resets", lambda n: f"{1000 * n + NOISE[n]},{n},0,0"
    ),
    "zero counters without names": arrived("", lambda n: f"{n} 0 {-60 - NOISE[n]} 0 1"),
    "a rare count beside an unknown counter": arrived(
        "nr,collisions,rssi", lambda n: f"{n},{int(n % 97 == 0)},{-60 - NOISE[n]}"
    ),
    "a clock before the counter": arrived("millis,id", lambda n: f"{20 * n + 7},{n + 40}"),
    "a beat beside the outcome": every("t,half,link", lambda n, x: f"{n},{n % 2},{x}"),
    "a zero column beside the outcome": every("slot,spare,near", lambda n, x: f"{n},0,{x}"),
    "a subframe that is no slot": every(
        "time,sfn,subframe,rnti,crc", lambda n, x: f"{n / 100},{n},4,70,{'OK' if x else 'KO'}"
    ),
    "a time too coarse": every(
        "time,node,ack", lambda n, x: f"{1_900_000_000 + n // 60 * 60},a,{x}"
    ),
    "a time in an unknown form": every("time,ack", lambda n, x: f"day1+{n}s,{x}"),
    "a time with a hyphen": every(
        "time,ack", lambda n, x: f"20310203-10{n // 60:02}{n % 60:02},{x}"
    ),
    "lines that tell of a timeout": every(
        "", lambda n, x: f"rx seq={n} rssi=-{60 + NOISE[n]}" if x else f"timeout seq={n}"
    ),
    "events with a counter": every("seq,what", lambda n, x: f"{n},{'reply' if x else 'no reply'}"),
    "a stamped header": arrived("10:00:00,nr,dBm", lambda n: f"10:00:{n // 9:02},{n},-{NOISE[n]}"),
    "words between spaces and commas": arrived("", lambda n: f"rx {n} 1,{NOISE[n]} 2,{NOISE[-n]}"),
    "rows for requests and replies": [
        "time,event,seq",
        *(
            f"{n}.{k},{event},{n}"
            for n, x in enumerate(ONE)
            for k, event in enumerate(["TX", "RX"][: 1 + x])
        ),
    ],
    "an exit code": every("time,exit_code", lambda n, x: f"{clock(n)},{1 - x}"),
    "1 for offline": every("time,offline", lambda n, x: f"{clock(n)},{1 - x}"),
    "a time of arrival, or none": every(
        "seq,tx_time,rx_time", lambda n, x: f"{n},{n}.0,{f'{n}.3' * x}"
    ),
    "kinds of loss": every("seqno,lost", lambda n, x: f"{n},{'false' if x else f'true_{n % 2}'}"),
    "nested records": as_json(
        drops=[0] * 240, pings=[{"seq": n, "rtt": NOISE[n]} for n in GOT], load=NOISE[:240].tolist()
    ),
    "nested records alone": as_json(ok=True, pings=[{"seq": n, "rtt": NOISE[n]} for n in GOT]),
    "lists with nulls": as_json(
        marks=[0] * 240, rtt=[20.5 + NOISE[n] if x else None for n, x in enumerate(ONE)]
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_log_is_read_right_or_by_the_first_advice(read, advised, name):
    try:
        trace = read(AWKWARD[name])
    except InputError as refusal:
        trace, *_ = advised(refusal) or [refusal]
    np.testing.assert_array_equal(trace.states, STATES[:, :1])


@pytest.mark.parametrize(
    "lines",
    [
        every("time,sent,received", lambda n, x: f"{clock(n)},{n + 1},{ONE[: n + 1].sum()}"),
        every("time,rx_packets,rx_errors", lambda n, x: f"{clock(n)},{NOISE[: n + 1].sum()},0"),
        every("distance,rssi", lambda n, x: f"{n + NOISE[: n + 1].sum() // 8},-{60 + NOISE[n]}"),
        every("time,moving,rssi", lambda n, x: f"{clock(n)},{x},-{60 + NOISE[n]}"),
        every("seq,rssi", lambda n, x: f"{n},{-60 - NOISE[n] if x else -200}"),
    ],
    ids=lambda lines: lines[0],
)
def test_a_guess_without_support_is_refused(read, lines):
    with pytest.raises(InputError, match="could be"):
        read(lines)


def test_hosts_in_turn_are_not_one_link(read, advised):
    rows = [f"{clock(2 * n + u)},host{u},{x}" for (n, u), x in np.ndenumerate(STATES)]
    with pytest.raises(InputError, match="take turns") as refusal:
        read(["time,target,ok", *rows])
    np.testing.assert_array_equal(advised(refusal.value)[0].states, STATES)


def written(states, rng):
    """Write a trace in a layout drawn at random, with constant, zero and clock columns added."""
    layout = rng.choice(["wide", "long", "log"])
    slots, users = np.nonzero(states if layout == "log" else np.ones_like(states))
    words = [("0", "1"), ("NACK", "ACK"), ("false", "true")][rng.integers(3)]
    if layout == "wide":
        slots = np.arange(len(states))
        names = [["near", "far"], ["ue0", "ue1"]][rng.integers(2)]
        columns = {x: np.take(words, own) for x, own in zip(names, states.T, strict=False)}
        columns |= {"slot": slots} if rng.integers(2) else {}
    elif layout == "long":
        columns = {"slot": slots, rng.choice(["user", "wer"]): np.take(["a", "b"], users)}
        columns[rng.choice(["ack", "ok", "heard"])] = np.take(words, states[slots, users])
    else:
        columns = {rng.choice(["seq", "fcnt", "nr"]): slots + rng.integers(500)}
        if states.shape[1] > 1:
            columns[rng.choice(["gateway", "wer"])] = np.take(["a", "b"], users)
    extras = {
        "rate": np.ones_like(slots),
        "band": np.full(len(slots), 78),
        "requeues": 0 * slots,
        "ecn_mark": (rng.random(len(slots)) < 0.01).astype(int),
        "overruns": 9 * (rng.random(len(slots)) < 0.02),
        "millis": 20 * slots + 300,
        "epoch": 1_900_000_000 + slots,
        "stamp": np.array([clock(n) for n in slots]),
        "sfn": slots // 10,
        "half": slots % 2,
    }
    added = {x: extras[x] for x in rng.permutation(list(extras))[: rng.integers(4)]}
    order = {**added, **columns} if rng.integers(2) else {**columns, **added}
    frame = pd.DataFrame(order)
    if rng.random() < 0.2:
        return frame.to_json(orient="records", lines=True)
    return frame.to_csv(sep=rng.choice([",", ";", "\t"]), index=False, header=rng.random() < 0.75)


@pytest.mark.parametrize(
    "seeds", [range(15), pytest.param(range(15, 500), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_one_trace_in_many_layouts_never_gets_a_wrong_answer(read, advised, seeds):
    wrong, unread = {}, {}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        states = channels(seed, rng.uniform(0.6, 0.95), rng.uniform(0.2, 0.7), 200, 1 + seed % 2)
        states[[0, -1]] = 1
        text = written(states, rng)
        try:
            if not np.array_equal(read(text).states, states):
                wrong[seed] = text[:150]
        except InputError as refusal:
            if not any(np.array_equal(x.states, states) for x in advised(refusal)):
                unread[seed] = text[:150]
    assert not wrong, json.dumps(wrong, indent=0)
    assert not unread, json.dumps(unread, indent=0)


def test_a_refusal_shows_the_columns(read):
    with pytest.raises(InputError) as refusal:
        read(every("time,spare,rssi", lambda n, x: f"{n},0,{-90 + 30 * x + n % 7}"))
    lines = [" ".join(line.split()) for line in str(refusal.value).splitlines()]
    assert "2 'spare' '0', '0', '0', '0' a setting, a flag, or nearly always 0" in lines
    assert any(x.startswith("3 'rssi' '-60', ") and x.endswith("signal levels") for x in lines)


def test_rows_that_collapse_are_refused_if_guessed_and_warned_of_if_asked(read):
    lines = ["slot,size,ack", *(f"{n // 40},{n},{n // 40 % 2}" for n in range(400))]
    with pytest.raises(InputError, match="400 rows fall into only 10 slots"):
        read(lines)
    with pytest.warns(UserWarning, match="400 rows fall into only 10 slots"):
        assert "duplicates are counted once: 390 of 400 rows" in read(lines, slot_column=1).notes


@pytest.mark.parametrize(
    ("lines", "options", "warning"),
    [
        (every("slot,a,b", lambda n, x: f"{n},{x},0"), {"outcome_column": "a,b"}, "of 'b' show"),
        (arrived("millis", lambda n: f"{20 * n}"), {"kind": "log"}, "looks like a clock"),
        (
            every("noise", lambda n, x: f"{NOISE[n]}"),
            {"outcome_column": "noise", "threshold": 9},
            "lower seems to be better",
        ),
    ],
)
def test_what_is_asked_in_full_gets_a_warning(read, tmp_path, capsys, lines, options, warning):
    with pytest.raises(InputError):
        read(lines, threshold=options.get("threshold"))
    with pytest.warns(UserWarning, match=warning):
        read(lines, **options)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    assert main(["fit", str(next(tmp_path.iterdir())), *flags]) == 0
    assert any(
        x.startswith("warning: ") and warning in x for x in capsys.readouterr().err.split("\n")
    )


def test_skipping_is_not_advised_for_lines_that_are_the_losses(read):
    lines = [f"{n} {20 + NOISE[n]}" if n % 90 else f"{n} timed out" for n in range(1, 300)]
    with pytest.raises(InputError) as refusal:
        read(["time rtt", *lines])
    assert "--skip-bad-lines" not in str(refusal.value)


TOLD = {
    "lower is better": (
        every("x", lambda n, x: f"{NOISE[n] + 30 * (1 - x)}"),
        {"threshold": 29, "lower_is_better": True},
    ),
    "no signal": (
        every("rsrp", lambda n, x: f"{-60 - NOISE[n] if x else '-'}"),
        {"threshold": -100, "off": "-"},
    ),
    "a separator": (every("slot:ack", lambda n, x: f"{n}:{x}"), {"separator": ":"}),
    "a decimal comma": (
        every("x", lambda n, x: f"{x},{500 + NOISE[n]}"),
        {"decimal": "comma", "threshold": 1.25},
    ),
    "grouped thousands": (
        every("x", lambda n, x: f"{1 + x}.{500 + NOISE[n]}"),
        {"decimal": ",", "threshold": 2000},
    ),
    "a header of numbers": (every("1", lambda n, x: f"{x}"), {"header": True}),
    "no header": (
        [f"{'up' if x else 'down'},{n or 'lost'}" for n, x in enumerate(ONE)],
        {"header": False, "outcome_column": 1, "slot_column": "none"},
    ),
    "a time's format": (
        every("at,ack", lambda n, x: f"{n // 60}h{n % 60:02}m,{x}"),
        {"time_format": "%Hh%Mm"},
    ),
    "a list of values": (as_json(a=ONE.tolist(), b=[1, 0] * 99), {"records": "run.a"}),
}


@pytest.mark.parametrize("name", TOLD)
def test_what_the_options_can_say(read, name):
    lines, options = TOLD[name]
    np.testing.assert_array_equal(read(lines, **options).states, STATES[:, :1])


def test_a_level_of_0_among_low_ones_gets_a_question(read, advised):
    lines = every("rsrp", lambda n, x: f"{-80 - NOISE[n] if x else 0}")
    with pytest.raises(InputError, match=r"no signal .* or no reading") as refusal:
        read(lines, outcome_column="rsrp", threshold=-100)
    off, unobserved = (x.states.ravel() for x in advised(refusal.value))
    assert set(off[ONE == 0]) == {0}
    assert set(unobserved[ONE == 0]) == {-1}


@pytest.mark.parametrize(
    "options",
    [
        {"lower_is_better": True},
        {"separator": "ab"},
        {"decimal": ";"},
        {"header": "maybe"},
        {"time_format": "%Q"},
        {"time_format": "%Y-%m"},
        {"records": "a"},
    ],
    ids=str,
)
def test_a_bad_option_is_refused(read, options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", ".")):
        read(every("slot,ack", lambda n, x: f"{n},{x}"), **options)


def test_several_files_are_runs_of_the_same_links(tmp_path, capsys):
    paths = [tmp_path / f"run={n}.csv" for n in range(3)]
    frame = pd.DataFrame(STATES, columns=["a", "b"])
    for path, part in zip(paths, (frame[:99], frame[99:][["b", "a"]], frame[["b"]]), strict=True):
        part.to_csv(path, index=False)
    expected = np.insert(STATES, 99, -1, axis=0)
    np.testing.assert_array_equal(read_trace(paths[:2]).states, expected)
    assert fit_trace(paths).users[0].observed == len(STATES)
    assert main(["fit", *map(str, paths[:2])]) == 0
    assert main(["replay", *map(str, paths[:2]), "delay=0", "policy=random"]) == 0
    assert capsys.readouterr().err.count("241 slots, 2 users") == 2
    with pytest.raises(InputError, match="given twice"):
        read_trace([paths[0], paths[0]])
    frame.rename(columns=str.upper).to_csv(paths[2], index=False)
    with pytest.raises(InputError, match="no user is in all"):
        read_trace(paths)


def test_a_dataframe_is_read_as_a_file_is():
    times = pd.date_range("2031-01-01", periods=len(ONE), freq="s")
    frame = pd.DataFrame({"rssi": -90.0 + 30 * ONE}, index=times).drop(times[7])
    expected = np.where(np.arange(len(ONE)) == 7, -1, ONE)
    np.testing.assert_array_equal(read_trace(frame, threshold=-70).states.ravel(), expected)
    assert fit_trace(pd.DataFrame({"seq": GOT})).slots == len(ONE)
    with pytest.raises(InputError, match=r"read_trace\(frame, outcome_column='rssi', threshold="):
        read_trace(frame)
