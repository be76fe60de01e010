import numpy as np
import pytest
from downlinks import UNIFORM, cases
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.two_state.exact import program
from arqcube.kernels.solvers.two_state.exact.plans import exact_spec
from arqcube.kernels.solvers.two_state.exact.sweep import Sweeper
from arqcube.kernels.solvers.two_state.graph.building import explore


def plain_sweep(graph, rewards, beliefs, horizon):
    """Every node in every slot, each in a place of its own."""
    steps = len(graph.steps)
    values, totals = np.zeros(steps + len(graph.first_choice) - 1), []

    def worth(ack, nack, silent, belief, hazard):
        heard = beliefs[belief] * values[ack] + (1 - beliefs[belief]) * values[nack]
        return graph.hazards[hazard] * heard + (1 - graph.hazards[hazard]) * values[silent]

    for _ in range(horizon):
        for number, step in enumerate(graph.steps.tolist()):
            values[steps - 1 - number] = worth(*step)
        choices = rewards[graph.choices[:, 5]] + worth(*graph.choices.T[:5])
        values[steps:] = np.maximum.reduceat(choices, graph.first_choice[:-1])
        totals.append(values[steps])
    return totals


def check(link, policy, horizon, block, padding=0):
    spec = exact_spec(scaled_problem(link, None)[0], POLICIES[policy], horizon)
    graph, _ = explore(spec, 10**6)
    entries = len(spec.user_classes.classes) * spec.span + padding
    rewards, beliefs = np.random.default_rng(horizon).random((2, 11, entries))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "BLOCK_STATES", block)
        together = Sweeper(graph, horizon, 11, entries).totals(rewards, beliefs)
    alone = Sweeper(graph, horizon, 1, entries).totals(rewards[9:], beliefs[9:])
    assert together[9:].tolist() == alone.tolist()
    assert together[9] == pytest.approx(plain_sweep(graph, rewards[9], beliefs[9], horizon), 1e-13)


@settings(max_examples=40)
@given(case=cases(), horizon=st.integers(1, 5), block=st.sampled_from([1, 3, 256]))
def test_blocks_and_lanes_change_no_value(case, horizon, block):
    check(case.link, "optimal", horizon, block)


@pytest.mark.parametrize(
    ("link", "policy", "horizon"),
    [
        (Downlink(0.9, 0.1, 4, UNIFORM), "optimal", 8),
        (Downlink(0.9, 0.1, 3, 0), "optimal", 20),
        (Downlink(0.9, 0.1, 1, [0.5, 0.5]), "optimal", 30),  # all its states occur early
        (Downlink(0.9, 0.1, 40, UNIFORM), "greedy", 12),
    ],
)
def test_graphs_of_many_blocks(link, policy, horizon):
    check(link, policy, horizon, 64)


@pytest.mark.slow
def test_tables_too_long_for_narrow_records():
    check(Downlink(0.9, 0.1, 3, UNIFORM), "optimal", 5, 256, padding=70_000)
