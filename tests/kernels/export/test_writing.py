import importlib
import json
import math
import os
import re
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from arqcube.kernels import Downlink, InputError, TooLargeError, evaluate, write_model
from arqcube.kernels.export.factored import FactoredModel
from arqcube.kernels.model.problem import as_problem
from arqcube.pipeline.cli import main

CELLS = json.loads((Path(__file__).parents[2] / "reference/cell_finite_horizon.json").read_text())
# Storm lists every belief, and a random delay at K = 2 gives it millions.
SMALL = [x for x in CELLS if x["link"]["N"] == 3 and (x["link"]["delay"] == 2 or x["horizon"] == 4)]
LINKS = [
    Downlink(0.9, 0.1, 2, 1),
    Downlink(0.8, 0.3, 2, {"pmf": [0.6, 0.4], "loss": 0.2}, [0.2, 0.9]),
    Downlink([0.9, 0.2], [0.1, 0.7], delay={"per_slot": [2, 0, [0.5, 0.5]]}),
    Downlink(0.9, 0.1, 2, [0.5, 0.5], success_on=0.8, success_off=[0.3, 0.1]),
    Downlink(0.9, 0.1, 2, {"pmf": [1], "loss": 1}, [0.3, 0.6]),
]


def peer(name):
    return importlib.import_module(name) if os.environ.get("CI") else pytest.importorskip(name)


def best_total(start, moves, rewards, seen, discount, slots):
    """Solve a POMDP by trying every action after every history."""
    assert all(x.sum(axis=1) == pytest.approx(1) for x in moves.values())

    def best(belief, left):
        def total(action):
            after = belief @ moves[action]
            parts = (after * (seen == x) for x in set(seen[after > 0])) if left > 1 else ()
            return belief @ rewards[action] + discount * sum(best(x, left - 1) for x in parts)

        return max(map(total, moves))

    return best(start, slots)


def solve_file(path, slots):
    """Return a .pomdp file's best total over some slots, and its size."""
    text = path.read_text()
    discount = float(re.search(r"(?m)^discount: (.*)", text)[1])
    start = np.array(re.search(r"(?m)^start:\n(.*)", text)[1].split(), dtype=float)
    moves = defaultdict(lambda: np.zeros((len(start), len(start))))
    rewards, seen = defaultdict(lambda: np.zeros(len(start))), np.zeros(len(start))
    listed = re.findall(r"(?m)^T: (\w+) : (\d+) : (\d+) (.*)", text)
    for action, state, after, chance in listed:
        moves[action][int(state), int(after)] += float(chance)
    for state, observation in re.findall(r"(?m)^O: \* : (\d+) : (\d+) 1.0", text):
        seen[int(state)] = int(observation)
    for action, state, reward in re.findall(r"(?m)^R: (\w+) : (\d+) : \* : \* (.*)", text):
        rewards[action][int(state)] = float(reward)
    return best_total(start, moves, rewards, seen, discount, slots), len(start), len(listed)


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.delay.label)
def test_a_pomdp_file_has_our_optimum_and_is_within_the_size_stated(link, tmp_path):
    path = write_model(link, tmp_path / "link.pomdp", 4, weights=[1, 1.5])
    value, states, transitions = solve_file(path, 5)  # the slot after the horizon earns nothing
    assert value == pytest.approx(evaluate(link, "optimal", 4, weights=[1, 1.5]).value, abs=1e-12)
    size = FactoredModel(as_problem(link), 4).size()
    assert states <= 10**size.states
    assert transitions <= 10**size.transitions


def test_an_endless_model_starts_like_a_finite_one(tmp_path):
    with pytest.warns(UserWarning, match="SARSOP aborts"):
        path = write_model(LINKS[2], tmp_path / "link.pomdp")
    assert solve_file(path, 5)[0] == pytest.approx(evaluate(LINKS[2], "optimal", 5).value)


@pytest.mark.parametrize("name", ["a.pomdp", "a.prism"])
def test_the_remedies_for_an_endless_model_give_a_file_that_can_be_solved(name, tmp_path, capsys):
    line = ["model", str(tmp_path / name), "p=0.9", "r=0.1", "N=2"]
    assert main(line) == 0
    remedies = re.search(r"as in (\S+) or (\S+)", capsys.readouterr().err).groups()
    assert "Rmax" not in (tmp_path / name).read_text()
    for remedy in remedies:
        assert main([*line, remedy]) == 0
        assert "warning" not in capsys.readouterr().err
        assert re.search(r'(?m)^discount: 0\.|Rmax=\? \[F "goal"\]', (tmp_path / name).read_text())


def storm_value(path):
    stormpy, pomdp = peer("stormpy"), peer("stormpy.pomdp")
    program = stormpy.parse_prism_program(str(path))
    query = re.search(r"The optimum's value is (.*)", path.read_text())[1]
    (goal,) = stormpy.parse_properties(query, program)
    model = stormpy.build_model(program, [goal])
    return pomdp.verify_with_belief_unfolding(model, goal, max_exploration_size=100_000).value


@pytest.mark.slow
@pytest.mark.parametrize("case", SMALL, ids=lambda case: case["kind"])
def test_storm_solves_a_prism_file_to_the_reference_value(case, tmp_path):
    objective = {key: case[key] for key in ("horizon", "discount", "weights")}
    path = write_model(Downlink(**case["link"]), tmp_path / "link.prism", **objective)
    assert storm_value(path) == pytest.approx(case["value"]["optimal"], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("link", [*LINKS, Downlink(0.8, 0.3, 2, {"geometric": 0.6})], ids=repr)
def test_storm_solves_a_prism_file_to_our_value(link, tmp_path):
    path = write_model(link, tmp_path / "link.prism", 4)
    assert storm_value(path) == pytest.approx(evaluate(link, "optimal", 4).value, abs=1e-5)


@pytest.mark.slow
def test_storm_solves_an_endless_prism_file_to_our_discounted_value(tmp_path):
    link = Downlink(0.9, 0.2, 2, 1)
    path = write_model(link, tmp_path / "link.prism", discount=0.8)
    ours = evaluate(link, "optimal", discount=0.8, tolerance=1e-6)
    assert storm_value(path) == pytest.approx(ours.value, abs=1e-4)


@pytest.mark.slow
def test_paynt_reads_a_pomdp_file_with_our_value(tmp_path):
    peer("stormpy")
    link, weights = LINKS[3], [1, 1.5]
    path = write_model(link, tmp_path / "link.pomdp", 4, weights=weights, discount=0.9)
    reader = peer("payntbind.synthesis").parse_decpomdp(str(path))
    model, size = reader.construct_pomdp(), reader.num_decpomdp_states()
    moves, rewards = defaultdict(lambda: np.eye(size)), defaultdict(lambda: np.zeros(size))
    for state, row in product(range(size), range(2)):
        row += model.transition_matrix.get_row_group_start(state)
        if row < model.transition_matrix.get_row_group_end(state):
            (action,) = model.choice_labeling.get_labels_of_choice(row)
            moves[action][state] = 0
            for entry in model.transition_matrix.get_row(row):
                moves[action][state, entry.column] = entry.value
            rewards[action][state] = model.reward_models["reward"].state_action_rewards[row]
    start = moves.pop("(init)")[model.initial_states[0]]  # the reader adds a state that draws it
    found = best_total(
        start, moves, rewards, np.array(model.observations), reader.discount_factor, 5
    )
    assert found == pytest.approx(evaluate(link, "optimal", 4, weights=weights, discount=0.9).value)


@pytest.mark.parametrize(
    ("name", "link", "error", "named"),
    [
        ("a.pomdp", Downlink(0.9, 0.1, 8, 2), TooLargeError, "or write a .prism file"),
        ("a.prism", Downlink(0.9, 0.1, 10_000, 9999, K=99), TooLargeError, r"\de\d+ states"),
        ("a.prism", Downlink(0.9, 0.1, 2, {"geometric": 0.5}), InputError, "finite horizon"),
        ("a.prism", Downlink(0.9, 0.1, 2, arrival=0.1), InputError, "does not support arrivals"),
        ("a.txt", LINKS[0], InputError, "must end in .pomdp or .prism"),
    ],
)
def test_a_refused_model_leaves_no_file(name, link, error, named, tmp_path):
    with pytest.raises(error, match=named):
        write_model(link, tmp_path / name, math.inf, discount=0.9)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_same_file(tmp_path):
    line = "p=0.9 r=0.1 N=2 delay=1 discount=0.9"
    assert main(["model", str(tmp_path / "a.prism"), *line.split()]) == 0
    written = write_model(LINKS[0], tmp_path / "b.prism", discount=0.9)
    assert (tmp_path / "a.prism").read_text() == written.read_text()
