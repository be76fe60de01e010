import csv
import io
import json
import re
from collections import defaultdict

import numpy as np
import pytest
from c_scheduler import CScheduler, needs_cc
from driving import live

from arqcube.kernels import Downlink, make_scheduler
from arqcube.pipeline.cli import main


class Firmware:
    """Follows the steps that come with an export, and knows nothing else of the policy."""

    def __init__(self, rows, N, noisy=None):
        self.N, self.noisy, self.served, self.heard = N, noisy, [], {}
        self.phases = 1 + max(row.get("phase", 0) for row in rows)
        self.oldest = max(row.get("age", 0) for row in rows)
        self.rows, self.flights = defaultdict(list), {}
        for row in rows:
            flights = {k: x for k, x in row.items() if k.startswith("in_flight") and x is not None}
            self.flights[row.get("user")] = list(flights)
            state = row.get("phase", 0), *flights.values(), row.get("ack"), row.get("age")
            self.rows[row.get("user"), *state].append((row["belief"], row["index"]))

    def index(self, user):
        slot, own = len(self.served), user if user in self.flights else None
        bits = {sent: bit for sent, bit in self.heard.items() if self.served[sent] == user}
        newest = max(bits, default=-1)
        ages = [slot - sent for sent in range(newest + 1, slot) if self.served[sent] == user]
        spans = (list(map(int, re.findall(r"\d+", name))) for name in self.flights[own])
        state = slot % self.phases, *(any(x[0] <= a <= x[-1] for a in ages) for x in spans)
        if self.noisy:
            return np.interp(
                self.belief(bits), *zip(*self.rows[own, *state, None, None], strict=True)
            )
        age = slot - max(newest, 0)
        age = min(age, self.oldest - (age - self.oldest) % 2)
        return self.rows[own, *state, bits.get(newest, -1), age][0][1]

    def belief(self, bits):
        p, r, belief, on, off = (
            self.noisy[x] for x in ("p", "r", "start", "success_on", "success_off")
        )
        for slot in range(len(self.served)):
            if slot in bits:
                s1, s0 = (on, off) if bits[slot] else (1 - on, 1 - off)
                belief = belief * s1 / (belief * s1 + (1 - belief) * s0)
            belief = r + (p - r) * belief
        return belief


def expect_the_policys_choices(firmware, link, policy):
    scheduler, simulator, decisive = make_scheduler(link, policy), live(link), 0
    simulator.start(1)
    for _ in range(300):
        indices, user = [firmware.index(user) for user in range(link.N)], scheduler.choose()
        assert indices[user] >= max(indices) - 1e-6
        decisive += indices[user] > sorted(indices)[-2] + 1e-6
        firmware.served.append(user)
        for _, sent, bit in simulator.send([user]):
            firmware.heard[sent] = bit
            scheduler.feedback(firmware.served[sent], sent, bit)
    assert decisive > 200


def export(capsys, given, *more):
    arguments = [f"{key}={json.dumps(value)}" for key, value in given.items()]
    assert main(["index", *arguments, *more]) == 0
    return capsys.readouterr()


@pytest.mark.parametrize(
    ("given", "policy"),
    [
        ({"p": 0.8, "r": 0.1, "N": 4, "delay": 2}, "whittle_delay"),
        ({"p": [0.8, 0.7], "r": [0.2, 0.3], "delay": 1, "start": [0.1, 0.9]}, "whittle"),
        (
            {"p": [0.8, 0.2], "r": [0.2, 0.7], "delay": {"per_slot": [[0.5, 0.5], 2]}},
            "whittle_delay",
        ),
        pytest.param(
            {"p": [0.8, 0.1, 0.8], "r": [0.2, 0.8, 0.2], "delay": {"uniform": [0, 10]}},
            "whittle_delay",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_station_can_follow_the_csv_alone(given, policy, capsys):
    printed, link = export(capsys, given, f"policy={policy}"), Downlink(**given)
    reader = csv.DictReader(io.StringIO(printed.out))
    rows = [{name: json.loads(text or "null") for name, text in row.items()} for row in reader]
    expect_the_policys_choices(Firmware(rows, link.N), link, policy)
    assert "Serve the user with the highest index" in printed.err


def test_a_station_can_follow_the_json_of_a_noisy_link_alone(capsys):
    given = {"p": 0.9, "r": 0.1, "N": 3, "delay": 1, "success_on": 0.9, "success_off": 0.2}
    file = json.loads(export(capsys, given, "--format=json").out)
    expect_the_policys_choices(Firmware(file["rows"], 3, file), Downlink(**given), "whittle_delay")
    assert "Interpolate" in " ".join(file["how_to_use"])


def test_without_delay_the_index_is_liu_and_zhaos(capsys):
    rows = json.loads(export(capsys, {"p": 0.9, "r": 0.1, "max_age": 2}, "--format=json").out)[
        "rows"
    ]
    assert len(rows) == 9
    assert rows[-1] == {"ack": 1, "age": 2, "belief": 0.82, "index": pytest.approx(0.82 / 0.92)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("p=0.9 r=0.1 policy=optimal", "no index table; these have one: whittle"),
        ("p=0.9 r=0.1 delay=1 max_age=1000000", "give max_age=166665 or less"),
        ("p=0.9", "r must be given"),
        ("p=0.9 r=0.1 N=2 arrival=0.1 policy=whittle_queue", "give --format c"),
        ("p=0.9 r=0.1 policy=whittle_fair", "give --format c"),
        ("p=0.9 r=0.1 window=2", "does not take window"),
        ("beam_budget", "only --format c takes a study"),
        ("beam_budget --format=c", "several values of window: give each one value"),
        ("p=0.9 r=0.1 N=2 policy=optimal --format=c", "not support policy 'optimal'; it takes"),
        ("p=0.9 r=0.1 N=2 policy=whittle_learning --format=c", "not support policy"),
        ("p=0.9 r=0.1 N=2 policy=greedy,whittle --format=c", "one policy"),
        ("p=0.9 r=0.1 N=2 report_period=4 --format=c", "does not support channel reports"),
        ("p=0.9 r=0.1 N=2 discount=0.9 --format=c", "does not support a discount"),
        ("snr=10dB doppler=2Hz slot=1ms N=2 --format=c", "a channel of more states or rates"),
    ],
)
def test_bad_input_is_refused(arguments, message, capsys):
    assert main(["index", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_advised_max_age_is_the_largest_that_is_taken(capsys, monkeypatch):
    monkeypatch.setattr("arqcube.kernels.schedulers.index_rows._MOST_ROWS", 1000)
    slow = ["index", "p=0.9999999", "r=0.0000001", "delay=1"]
    assert main(slow) == 2
    advised = int(capsys.readouterr().err.split("max_age=")[1].split()[0])
    assert [main([*slow, f"max_age={age}"]) for age in (advised, advised + 1)] == [0, 2]


def test_weights_give_each_user_the_table_of_that_cell(capsys):
    link = {"p": 0.9, "r": 0.05, "delay": 2, "max_age": 4}
    plain, weighted = (
        json.loads(export(capsys, link | more, "--format=json").out)["rows"]
        for more in ({"N": 2}, {"weights": [1, 2]})
    )
    heavy = [row["index"] for row in weighted if row["user"] == 1]
    gains = [ours - row["index"] for ours, row in zip(heavy, plain, strict=True)]
    assert -1e-12 < min(gains) < 0.01 < max(gains)


@needs_cc
@pytest.mark.slow
def test_a_study_of_one_cell_gives_the_header_of_its_link(capsys, tmp_path):
    odd = "a */ #error ??/ @TABLES@ é\\"
    classes = {odd: {"share": 2}, "far": {"share": 1, "p": 0.7, "weight": 2}}
    grid = {"p": 0.9, "r": 0.1, "N": [3, 6], "delay": 1, "horizon": [5, "inf"]}
    study = {"grid": grid | {"mix": {"cell": classes}, "policy": "whittle_fair"}}
    (tmp_path / "cell.yaml").write_text(json.dumps(study))
    assert main(["index", str(tmp_path / "cell.yaml"), "grid.N=3", "--format=c"]) == 0
    header = capsys.readouterr().out
    given = {"p": [0.9, 0.9, 0.7], "r": 0.1, "delay": 1, "weights": [1, 1, 2]}
    typed = export(capsys, given, "policy=whittle_fair", "--format=c").out
    assert header.partition("#ifndef")[2] == typed.partition("#ifndef")[2]
    assert "Class far: users 2 to 2" in header
    assert CScheduler(header, tmp_path).self_test() == 0
