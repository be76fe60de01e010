from itertools import product

import pytest

from arqcube.kernels.model.channels.on_off import make_channels, posterior

CHANCES = (0.0, 0.3, 0.8, 1.0)


def test_bayes_rule_on_arrays_is_that_on_numbers():
    for belief, ack, on, off in product(CHANCES, (True, False), CHANCES, CHANCES):
        if on >= off:
            found = make_channels(0.9, 0.1, on, off).observe(belief, ack)
            assert found == posterior(belief, ack, on, off)


@pytest.mark.parametrize("belief", CHANCES)
def test_a_clean_bit_is_the_state_and_a_blind_one_says_nothing(belief):
    for ack in (True, False):
        assert posterior(belief, ack, 1.0, 0.0) == ack
        assert [posterior(belief, ack, x, x) for x in CHANCES] == pytest.approx([belief] * 4)


@pytest.mark.parametrize(("p", "r"), [(0.9, 0.2), (0.1, 0.7), (1, 0), (0, 1), (0.4, 0.4)])
def test_many_slots_at_once_are_one_slot_at_a_time(p, r):
    belief = 0.85
    for slots in range(6):
        assert make_channels(p, r).advance(0.85, slots) == pytest.approx(belief, abs=1e-15)
        belief = r + (p - r) * belief
