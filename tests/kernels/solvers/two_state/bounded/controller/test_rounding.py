import itertools

import numpy as np
import pytest
from downlinks import cases
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.solvers.two_state.bounded.controller.rounding import knowledge, round_row
from arqcube.kernels.solvers.two_state.graph.codes import pack, unpack

AGES = 3


@njit
def rounded(rules, rounding, level, row):
    round_row(rules, rounding, level, row)


def channel(case, known, origin):
    user_classes = known.spec.user_classes
    user = user_classes.examples[user_classes.classes[origin]]
    return case.p[user], case.r[user]


def belief_range(case, known, user, slots_ago):
    """The least and the greatest chance of ON some slots ago, by stepping the channel."""
    origin, age, _ = unpack(int(user))
    p, r = channel(case, known, origin)
    ends = (
        [0, 1]
        if origin >= known.rounding.vague_from
        else [known.spec.user_classes.origin_beliefs[origin]]
    )
    for _ in range(age - slots_ago):
        ends = [r + (p - r) * belief for belief in ends]
    return min(ends), max(ends)


def is_no_better(case, known, user, truth):
    """Whether a rounded user is of the same class, and has no more feedback or a better belief."""
    (origin, age, flight), (true_origin, _, true_flight) = unpack(int(user)), unpack(int(truth))
    classes, oldest = known.spec.user_classes.classes, max(flight.bit_length() - 1, 0)
    if classes[origin] != classes[true_origin] or flight & ~true_flight or age < oldest:
        return False
    (low, high), (least, most) = (belief_range(case, known, x, oldest) for x in (user, truth))
    p, r = channel(case, known, origin)
    return low <= least + 1e-12 and (p >= r or most <= high + 1e-12)


@pytest.mark.slow
@settings(max_examples=150)
@given(case=cases(users=(1, 4)), data=st.data())
def test_rounding_never_improves_a_user(case, data):
    known = knowledge(scaled_problem(case.link, case.weights)[0], 100, AGES, 0.003)
    row = []
    for user, first in enumerate(known.spec.user_classes.first_origins):
        ack = known.rules.ack_origin[first]
        origins = [ack, ack + 1, known.rounding.end_origin[ack], *[first] * bool(case.start)]
        origin = data.draw(st.sampled_from(origins))
        age = data.draw(st.integers(1, known.rounding.caps.max()))
        flight = (1 << user + 1) * data.draw(st.booleans()) * (user + 1 < min(age, AGES))
        row.append(pack(int(origin), age, flight))
    for level in range(len(known.rounding.caps)):
        after = np.array([0, *sorted(row, reverse=True)])
        rounded(known.rules, known.rounding, level, after)
        assert max(unpack(int(user))[1] for user in after) < known.rules.span
        assert any(
            all(is_no_better(case, known, *pair) for pair in zip(after[1:], order, strict=True))
            for order in itertools.permutations(row)
        )
