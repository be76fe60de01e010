"""Under a fair policy, one long run is cut into runs."""

import math
from unittest import mock

import numpy as np
import pytest
from counting import slots_spent

from arqcube.kernels import Downlink, MarkovChannel, evaluate, evaluate_scheduler, make_scheduler
from arqcube.kernels.estimation import spans
from arqcube.kernels.estimation.sample import Sample
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.simulation.channels import Measured
from arqcube.kernels.simulation.simulator import Simulator
from arqcube.kernels.simulation.tally import EARNED, Span, blank_tally
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.simulated.slots import goal_of

UNLIKE = Downlink([0.95, 0.95, 0.9], [0.03, 0.03, 0.01], delay={"per_user": [2, 2, 5]})
GOAL = goal_of(Settings())


def test_the_runs_add_up_to_one_long_run_over_several_tallies():
    trace = np.random.default_rng(0).integers(0, 2, (1000, 3), dtype=np.int8)

    def earned(*batches):
        source = Simulator(as_problem(UNLIKE), POLICIES["whittle_fair"], trace=Measured(trace))
        tallies = [blank_tally(source, span, runs, users=3, classes=2) for span, runs in batches]
        for tally in tallies:
            source.run(np.uint64(7), tally)
        return np.concatenate([tally.users[..., EARNED] for tally in tallies])

    parts = earned((Span(100, 180, joined=True), 3), (Span(0, 180, joined=True), 2))
    assert parts.sum(axis=1).min() > 50
    np.testing.assert_array_equal(parts.sum(axis=0), earned((Span(100, 900), 1))[0])


@pytest.mark.parametrize(
    ("link", "policies", "aims", "joined"),
    [
        (UNLIKE, ["whittle_fair", "proportional_fair"], {}, True),
        (UNLIKE, ["whittle_fair", "greedy"], {}, False),
        (UNLIKE, ["whittle_learning_fair"], {}, False),
        (UNLIKE, ["whittle_fair"], {"objective": "aoi"}, False),
        (Downlink([1, 0.9], [0, 0.1], start=0.5), ["whittle_fair"], {}, False),
        (Downlink(0.9, 0.1, 3, arrival=0.1), ["whittle_fair"], {}, False),
    ],
)
def test_runs_are_joined_only_where_the_start_is_forgotten(link, policies, aims, joined):
    chosen = [POLICIES[name] for name in policies]
    assert spans.first_lengths(as_problem(link, **aims), chosen, math.inf, GOAL).joined == joined


@pytest.mark.slow
def test_a_scheduler_in_python_starts_each_run_afresh():
    link, seen, add = Downlink([0.9, 0.5], [0.3, 0.1]), [], Sample.add

    def noting(sample, *arguments):
        seen.append(sample.span.joined)
        add(sample, *arguments)

    with mock.patch.object(Sample, "add", noting):
        evaluate_scheduler(link, make_scheduler(link, "proportional_fair").fresh, tolerance=0.1)
    assert seen
    assert not any(seen)


def test_joined_runs_keep_to_the_budget():
    with pytest.warns(UserWarning, match="tolerance"):
        spent, _ = slots_spent(lambda: evaluate(UNLIKE, "whittle_fair", max_slots=1_500_000))
    assert 1_300_000 < spent <= 1_500_000


CHAIN = MarkovChannel([[0.98, 0.02], [0.05, 0.95]], [[0.6, 0.1], [1, 0.8]], rates=[1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        Downlink([0.9, 0.3, 0.1], [0.9, 0.3, 0.1]),
        Downlink([0.95, 0.9], [0.03, 0.01], delay={"per_user": [8, 20]}),
        Downlink(channel=[CHAIN, MarkovChannel([[1]], [[0.3]])], N=2, delay=1),
    ],
)
def test_their_intervals_cover_what_independent_runs_find(link):
    def numbers(result):
        errors = result.upper - result.throughput, result.min_rate_error
        return (result.throughput, result.min_rate), errors

    with mock.patch("arqcube.kernels.arms.bounds.geometric_mean_bound", return_value=math.inf):
        runs = [evaluate(link, "proportional_fair", tolerance=0.02, seed=x) for x in range(40)]
        values, errors = np.array([numbers(run) for run in runs]).transpose(1, 0, 2)
        with mock.patch.object(spans, "_may_be_joined", return_value=np.array([False])):
            apart = evaluate(link, "proportional_fair", tolerance=errors[:, 0].mean() / 5)
    truth, doubt = numbers(apart)
    assert ((abs(values - truth) <= errors).mean(axis=0) >= 0.85).all()
    mean_error = errors.mean(axis=0) / math.sqrt(len(runs))
    assert (abs(values.mean(axis=0) - truth) <= 1.5 * np.hypot(doubt, mean_error)).all()
