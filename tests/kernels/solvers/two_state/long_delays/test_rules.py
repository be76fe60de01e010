"""Each rule's throughput beside a plain simulation of the rule, on true channels."""

import itertools
from collections import deque

import numpy as np
import pytest

from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.solvers.two_state.long_delays.scouts import throughput_with
from arqcube.kernels.solvers.two_state.long_delays.staying import staying_throughput

SLOTS, NOISE = 300_000, 0.008


class Users:
    """Channels that are drawn only when they are served."""

    def __init__(self, p, r):
        self.steady, self.memory, self.last = r / (1 - p + r), p - r, {}
        self.random = np.random.default_rng(5)

    def send(self, user, slot):
        then, state = self.last.get(user, (slot, self.steady))
        on = self.random.random() < self.steady + (state - self.steady) * self.memory ** (
            slot - then
        )
        self.last[user] = slot, on
        return on


def simulate_staying(p, r, N, arrival):
    users, turns, found, due, total = Users(p, r), itertools.cycle(range(N)), None, {}, 0
    delays = users.random.choice(len(arrival) + 1, SLOTS, p=[*arrival, 1 - sum(arrival)])
    for slot, delay in enumerate(delays.tolist()):
        user = next(turns) if found is None else found
        total += (on := users.send(user, slot))
        if delay < len(arrival):
            due.setdefault(slot + delay, []).append((user, on))
        heard = due.pop(slot, [])
        acked = [user for user, on in heard if on]
        if found is None and acked:
            found, due = acked[-1], {}
        elif found is not None and len(acked) < len(heard):
            found, due = None, {}
    return total / SLOTS


def simulate_scouting(scouts, p, r, N, period, heard):
    users, places = Users(p, r), [k * period // scouts for k in range(scouts)]
    resting, held, sent, total = deque(range(scouts, N)), list(range(scouts)), {}, 0
    scouted = [(-1, 0.0)] * scouts  # each scout's last slot, and the chance of ON then

    def later(belief, slots):
        return users.steady + (belief - users.steady) * users.memory**slots

    for slot in range(SLOTS):
        before, bit = sent.pop(slot - period, (None, None))
        if slot % period in places:
            scout = places.index(slot % period)
            if not bit:
                resting.append(held[scout])
                held[scout] = resting.popleft()
            scouted[scout] = slot, later(1, period) if bit else users.steady
            user = held[scout]
        else:
            beliefs = [
                later(bit, period) if user == before and bit is not None else later(on, slot - then)
                for user, (then, on) in zip(held, scouted, strict=True)
            ]
            user = held[int(np.argmax(beliefs))]
        total += (on := users.send(user, slot))
        sent[slot] = user, on if users.random.random() < heard else None
    return total / SLOTS


ARRIVALS = [[1.0], [0, 0, 0, 1.0], [0.25, 0, 0.25, 0, 0.25, 0.25], [0, 0.5, 0.25]]


@pytest.mark.parametrize("arrival", ARRIVALS)
@pytest.mark.parametrize("N", [8, 500])
def test_staying_earns_its_bound_and_no_more_where_users_are_plenty(N, arrival):
    bound = staying_throughput(make_channels(0.93, 0.03), N, np.array(arrival))
    earned = simulate_staying(0.93, 0.03, N, arrival)
    assert bound < earned + NOISE
    assert earned < bound + (NOISE if N == 500 else 0.1)


def test_staying_without_delay_is_greedy_among_endless_users():
    found = staying_throughput(make_channels(0.9, 0.05), 5000, np.array([1.0]))
    assert found == pytest.approx((1 / 3) / (1 - 0.9 + 1 / 3), rel=1e-12)


@pytest.mark.parametrize(("scouts", "period", "heard"), [(1, 4, 1), (3, 10, 1), (2, 7, 0.7)])
@pytest.mark.parametrize("N", [6, 500])
def test_scouting_earns_its_bound_and_no_more_where_users_are_plenty(N, scouts, period, heard):
    bound = throughput_with(scouts, make_channels(0.96, 0.03), N, period, heard)
    earned = simulate_scouting(scouts, 0.96, 0.03, N, period, heard)
    assert bound < earned + NOISE
    assert earned < bound + (NOISE if N == 500 else 0.1)
