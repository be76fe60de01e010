from dataclasses import replace

import numpy as np
import pytest

from arqcube.kernels import Downlink
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.factors import make_factors, urgency_of
from arqcube.kernels.policies.index.loads import cell_load

QUEUE, DEADLINE = POLICIES["whittle_queue"], POLICIES["whittle_deadline"]


def factors(policy=QUEUE, weights=None, **changes):
    keywords = {"p": 0.9, "r": 0.1, "N": 4, "delay": 2, "arrival": 0.1} | changes
    return make_factors(policy, as_problem(Downlink(**keywords), weights))


def relative(found):
    """Each user's factor by its queue, over that of the first user's first packet."""
    return np.outer(found.scales / found.scales[0], found.by_queue[1:] / found.by_queue[1])


@pytest.mark.parametrize("policy", [QUEUE, DEADLINE])
@pytest.mark.parametrize(
    "nudge",
    [
        {"r": [0.1, 0.1, 0.1, 0.10001]},
        {"arrival": [0.1, 0.1, 0.1, 0.10001]},
        {"weights": (1, 1, 1, 1.0001)},
        {"success_on": 0.9999},
        {"delay": {"per_user": [2, 2, 2, [0, 1e-4, 1 - 1e-4]]}},
        {"deadline": [1000, 1000, 1000, 1001]},
    ],
    ids=str,
)
def test_a_nudge_moves_no_factor(policy, nudge):
    nudged, plain = factors(policy, **({"deadline": 1000} | nudge)), factors(policy, deadline=1000)
    assert relative(nudged) == pytest.approx(relative(plain), rel=0.01)
    assert nudged.peaks == pytest.approx(plain.peaks, rel=0.01)


def test_the_first_edition_keeps_its_root_and_its_logarithm():
    first = replace(QUEUE, edition=1)
    assert factors(first).by_queue[255] == pytest.approx(255**0.125)
    assert factors(first, r=[0.1, 0.1, 0.1, 0.101]).by_queue[255] == pytest.approx(np.log(256))


def test_without_memory_the_prices_are_the_chances_of_success():
    link = Downlink([0.2, 0.8, 0.5], [0.2, 0.8, 0.5], arrival=[0.05, 0.2, 0.1])
    load = cell_load(as_problem(link))
    assert load.prices == pytest.approx([0.2, 0.8, 0.5], rel=1e-3)
    assert (load.share, load.blind_share) == pytest.approx((0.7, 0.7), rel=1e-3)


def test_a_weak_user_is_favoured_only_as_the_cell_fills():
    light, heavy = (factors(r=[0.02, 0.2, 0.2, 0.2], arrival=x).scales for x in (0.001, 0.12))
    assert light[0] / light[1] == pytest.approx(1, abs=0.02)
    assert heavy[0] / heavy[1] > 1.2


@pytest.mark.parametrize(
    "changes",
    [
        {"r": [0, 0.1, 0.1, 0.1]},
        {"success_on": 0},
        {"arrival": [0, 0, 0.1, 0.1]},
        {"arrival": 0},
        {"arrival": 1},
        {"weights": (0, 1, 1, 5)},
        {"p": 1, "r": 0, "start": 0.5},
        {"p": 0, "r": 1},
        {"delay": {"pmf": [1], "loss": 1}, "timeout": 3},
        {"deadline": [None, 5, 5, 500], "window": 1},
    ],
    ids=str,
)
def test_odd_cells_have_positive_factors(changes):
    found = factors(DEADLINE, **({"deadline": 20} | changes))
    numbers = np.concatenate([found.scales, found.peaks, found.by_queue[1:]])
    assert (np.isfinite(numbers) & (numbers > 0)).all()


def test_urgency_fades_as_the_cell_fills_unless_late_packets_expire():
    light, heavy, full = (
        factors(DEADLINE, deadline=50, arrival=x).peaks[0] for x in (0.02, 0.14, 0.2)
    )
    assert (
        light
        > heavy
        > full
        == 1
        < factors(DEADLINE, deadline=50, arrival=0.2, expire=True).peaks[0]
    )
    assert not factors(DEADLINE).urgent


def test_urgency_peaks_in_the_last_slot():
    fresh, half, last, late = (urgency_of(3.0, used) for used in (0.01, 0.5, 1, 1.01))
    assert fresh < half < late < last == 1
