import pytest

from arqcube.kernels.arms.cuts import later, sooner
from arqcube.kernels.model.delay import parse_delay


def test_a_cut_law_is_sooner_or_later_than_the_law():
    law = parse_delay({"pmf": [0.25, 0.25, 0.25, 0.25], "loss": 0.2})
    assert sooner(law, 1).hazards == (pytest.approx((0.2, 0.75)),)
    assert later(law, 1).hazards == (pytest.approx((0.2, 0.25)),)
    assert later(law, 2, punctual=True).hazards == (pytest.approx((0, 0, 0.6)),)
    assert later(law, 1, stride=2).hazards == (pytest.approx((0.4, 2 / 3)),)
    turns = parse_delay({"per_slot": [0, {"pmf": [1], "loss": 0.5}, 5]})
    assert later(turns, 0, stride=2).hazards == ((1,), (0,), (0.5,))
    assert later(parse_delay(4), 1, stride=2).hazards == ((0, 0),)
    assert later(parse_delay(3), 1, stride=2).hazards == ((0, 1),)
