import naive
import numpy as np
import pytest
from downlinks import laws
from hypothesis import given

from arqcube.kernels.model.delay import parse_delay


@pytest.mark.parametrize(
    "spellings",
    [
        (2, "2", [0, 0, 1], [0, 0, 1, 0], {"uniform": [2, 2]}, {"per_slot": [2, 2]}),
        ({"uniform": [0, 2]}, ["1/3"] * 3, [1 / 3] * 3, [0.3333] * 3, {"PMF": "[1/3 1/3 1/3]"}),
        (0, {"geometric": 1}, {"pmf": [1], "loss": 0}),
    ],
)
def test_one_law_has_one_key(spellings):
    assert len({parse_delay(spelling).key for spelling in spellings}) == 1


@given(laws)
def test_a_law_reads_back_from_its_spec(spec):
    law = parse_delay(spec)
    assert parse_delay(law.spec) == law


@given(laws)
def test_lag_chances_follow_from_the_arrivals(spec):
    pmf = parse_delay(spec).lags(6)[0]
    for (phase, lag), chance in np.ndenumerate(pmf):
        heard = [
            sum(naive.arrival_chance(spec, 60 + phase - 1 - ago, age) for age in range(ago + 1))
            for ago in range(lag + 1)
        ]
        assert chance == pytest.approx(heard[-1] * np.prod(1 - np.array(heard[:-1])), abs=1e-12)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ([0.5, 0.4], "sums to 0.9"),
        ([1.5, -0.5], "negative probability"),
        ([], "must list"),
        (-1, "whole number"),
        (1.5, "whole number"),
        ("soon", "must be a number of slots"),
        ({"uniform": [3, 1]}, r"delay.uniform must be \[shortest, longest\]"),
        ({"geometric": 0}, "delay.geometric must lie"),
        ({"geometrik": 0.5}, "Did you mean 'geometric'"),
        ({"loss": 0.1}, "exactly one of"),
        ({"pmf": [1], "loss": 2}, "delay.loss must lie"),
        ({"per_slot": [{"per_slot": [0, 1]}]}, "another per_slot"),
    ],
)
def test_a_bad_law_is_refused(spec, message):
    with pytest.raises(ValueError, match=message):
        parse_delay(spec)
