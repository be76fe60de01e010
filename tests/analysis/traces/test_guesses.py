"""A guess needs support, and a refusal's advice works."""

import io
import json
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import channels

from arqcube.analysis import fit_trace, read_trace
from arqcube.kernels import InputError
from arqcube.pipeline import load_study
from arqcube.pipeline.cli import main

FIXTURES = Path(__file__).parents[2] / "fixtures"
MORE = json.loads((FIXTURES / "more_traces/right_values.json").read_text())
STATES = channels(1, 0.85, 0.3, 300, 2)
STATES[[0, -1]] = 1
ARRIVED = np.flatnonzero(STATES[:, 0]) + 1


@pytest.mark.parametrize("sample", MORE, ids=lambda x: x["file"])
def test_a_sample_is_read_right_or_refused_with_options_that_work(sample, capsys):
    def fitted(*options):
        status = main(
            ["fit", str(FIXTURES / "more_traces" / sample["file"]), *options, "--format", "json"]
        )
        out, err = capsys.readouterr()
        return err if status else [[x["p"], x["r"]] for x in json.loads(out)[:-1]]

    np.testing.assert_allclose(fitted(*sample["options"]), sample["users"], atol=1e-8)
    if isinstance(plain := fitted(), str):
        assert sample["options"][-2] in plain
        plain = fitted(*shlex.split(re.search("(?m)^arqcube .*", plain)[0], comments=True)[3:])
    np.testing.assert_allclose(plain, sample["users"], atol=1e-8)


ORDERS = {
    "as text": lambda rows, rng: sorted(rows, key=lambda row: str(row[0])),
    "by level": lambda rows, rng: sorted(rows, key=lambda row: row[1]),
    "by falling level": lambda rows, rng: sorted(rows, key=lambda row: row[1])[::-1],
    "newest first": lambda rows, rng: rows[::-1],
    "shuffled": lambda rows, rng: rng.permutation(rows).tolist(),
    "in blocks": lambda rows, rng: [x for n in rng.permutation(5) for x in rows[n::5]],
}


@pytest.mark.parametrize("order", ORDERS)
@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    slots=st.sampled_from([100, 250, 300, 1000, 4000]),
    levels=st.sampled_from([(-100, -60), (20, 45), (3, 7)]),
    header=st.sampled_from(["seq,rssi", "seq,x", ""]),
)
def test_the_order_of_a_logs_rows_does_not_change_the_fit(
    tmp_path_factory, order, seed, slots, levels, header
):
    rng, states = np.random.default_rng(seed), channels(seed, 0.85, 0.4, slots, 1)
    states[[0, -1]] = 1
    rows = [(n, int(rng.integers(*levels))) for n in np.flatnonzero(states).tolist()]
    path = tmp_path_factory.mktemp("log") / "a.csv"
    path.write_text("\n".join([header, *(f"{n},{x}" for n, x in ORDERS[order](rows, rng))]))
    np.testing.assert_array_equal(read_trace(path).states, states)


@pytest.mark.parametrize(
    "names", [("Lost Creek", "Bear Lake"), ("10.0.0.1", "10.0.0.2"), ("868.1", "868.3")]
)
def test_a_users_name_is_only_a_name(read, names):
    trace = read([",".join(names), *(f"{a},{b}" for a, b in STATES)])
    assert trace.users == names
    np.testing.assert_array_equal(trace.states, STATES)


@pytest.mark.parametrize("header", ["ack", "ok,lost", "slot,ack", "seq,rssi"])
def test_a_header_alone_is_no_trace(read, header):
    with pytest.raises(InputError):
        read([header])


def ping(numbers, odd=(), remark="", sent=300, received=None):
    lines = [
        f"64 bytes from 10.0.0.{1 + (n in odd and 'ADDRESS' in remark)}: "
        f"icmp_seq={n} ttl=64 time=1 ms" + remark * (n in odd)
        for n in numbers
    ]
    totals = f"{sent} packets transmitted, {received or len(ARRIVED)} received"
    return [
        "PING 10.0.0.1 (10.0.0.1) 56(84) bytes of data.",
        *lines,
        "--- 10.0.0.1 ping statistics ---",
        totals,
    ]


def test_ping_with_bad_checksums_and_replies_from_another_address(read):
    lost = np.flatnonzero(STATES[:, 0] == 0)[:9] + 1
    corrupt = ping(np.union1d(ARRIVED, lost), set(lost), " (BAD CHECKSUM!)")
    for lines in (corrupt, ping(ARRIVED, set(ARRIVED[50:90]), " (DIFFERENT ADDRESS!)")):
        np.testing.assert_array_equal(read(lines).states, STATES[:, :1])


def test_ping_must_agree_with_its_own_totals(read):
    with pytest.raises(InputError, match="summary counts 100 replies"):
        read(ping(ARRIVED, received=100))


def test_unknown_text_points_to_a_pattern_that_reads_it(read):
    lines = [
        f"<{n}> radio says {'fine' if on else 'nothing'} !" for n, on in enumerate(STATES[:, 0])
    ]
    with pytest.raises(InputError, match="--pattern"):
        read(["hello", *lines])
    trace = read(
        ["hello", *lines], pattern=r"<(?P<slot>\d+)> radio says (?P<outcome>\w+)", on="fine"
    )
    np.testing.assert_array_equal(trace.states, STATES[:, :1])
    assert trace.notes[:2] == (
        "lines that do not match the pattern are left out: 1",
        "these values are counted as losses: 'nothing'",
    )


@pytest.mark.parametrize(
    "pattern", ["(", "radio", "(?P<colour>x)", r"(?P<seq>\d+)(?=x)", "(?P<seq>zz)"]
)
def test_a_bad_pattern_is_refused(read, pattern):
    with pytest.raises(InputError, match="--pattern"):
        read(["radio 1", "radio 2"], pattern=pattern)


def test_a_zip_may_hold_litter_and_a_cut_workbook_is_damaged(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in ("logs/.DS_Store", "README.md", "logs/a.csv"):
            archive.writestr(name, "1\n0\n1\n1\n" if name.endswith("csv") else "words")
    assert read(file.getvalue()).states.ravel().tolist() == [1, 0, 1, 1]
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "x" * 500)
    with pytest.raises(InputError, match="damaged workbook"):
        read(file.getvalue()[:300])


def test_merged_cells_and_directions_are_noted(read):
    rows = [f"{n},{1 + n % 2},{10 + n % 9},{on}" for n, on in enumerate(STATES[:, 0])]
    assert "the rows of 'cellId' 1, 2 are merged" in read(["time,cellId,mcs,correct", *rows]).notes
    lines = [
        f"P{'UD'[n % 2]}SCH: rnti=0x46, crc={'OK' if on else 'KO'}"
        for n, on in enumerate(STATES[:, 0])
    ]
    assert "the rows of 'event' PUSCH, PDSCH are merged" in read(lines).notes


def test_fit_prints_the_loss_rate_and_the_mean_burst(tmp_path, capsys):
    (tmp_path / "a.txt").write_text("1110010001" * 30)
    assert main(["fit", str(tmp_path / "a.txt"), "--format", "json"]) == 0
    row = json.loads(capsys.readouterr().out)[0]
    assert (row["loss_rate"], row["mean_burst"]) == (0.5, 2.5)


def test_drift_is_found_drawn_and_spanned_by_the_study(tmp_path, capsys):
    states = np.vstack([channels(n, p, 0.3, 4000, 1) for n, p in enumerate((0.95, 0.85, 0.7))])
    np.save(trace := str(tmp_path / "a.npy"), states)
    options = ["--plot", str(tmp_path / "a.png"), "--study", str(tmp_path / "a.yaml")]
    assert main(["fit", trace, "--window", "2000", *options]) == 0
    assert "change by more than chance" in capsys.readouterr().out
    assert (tmp_path / "a.png").stat().st_size > 10_000
    spanned = yaml.safe_load((tmp_path / "a.yaml").read_text())["grid"]["p"]
    assert spanned[0] < 0.7
    assert spanned[-1] > 0.95
    assert main(["fit", trace, "--model", "noisy"]) == 0
    assert "Use the two-state model" not in capsys.readouterr().out


def test_a_steady_channel_is_seldom_said_to_drift():
    found = [
        fit_trace(channels(seed, 0.9, 0.2, 4000, 1), window=400).drift.changing
        for seed in range(100)
    ]
    assert sum(map(bool, found)) <= 4


def test_users_that_differ_become_the_classes_of_a_study():
    study = fit_trace(
        np.hstack([channels(0, 0.9, 0.3, 5000, 1), channels(1, 0.7, 0.1, 5000, 1)])
    ).study()
    (mix,) = load_study(study).meanings["mix"].values()
    assert [x.get("p") for x in mix.classes] == pytest.approx([0.9, 0.7], abs=0.03)
    assert study["grid"]["horizon"] == "inf"
    assert "whittle_fair" in study["grid"]["policy"]


@pytest.mark.parametrize("above", ["sep=,", "```", "Probe log\nmade by:,a script", "  \n"])
def test_a_table_that_quotes_ping_stays_a_table_under_a_title(read, above):
    text = (FIXTURES / "more_traces/csv_with_ping_cells.csv").read_text()
    assert read([above, *text.splitlines()]).losses == 120


def test_a_hard_space_in_fping_hides_no_reply(read):
    first, *rest = (FIXTURES / "more_traces/fping_count.txt").read_text().splitlines()
    assert read([first.replace(" ", "\xa0 "), *rest]).losses == 242
