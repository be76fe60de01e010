import pickle
import random
import sys
from collections import defaultdict, deque
from fractions import Fraction

import numpy as np
import pytest

from arqcube.kernels import GreedyScheduler, InputError


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_it_serves_the_highest_exact_belief(seed, spread):
    rng = random.Random(seed)
    N = rng.randint(1, 6)
    r, p = (Fraction(x, 20) for x in sorted(rng.sample(range(1, 20), 2)))
    start = rng.choice([None, [Fraction(rng.choice([1, 5, 5, 9]), 10) for _ in range(N)]])
    scheduler = GreedyScheduler(N, start=start, spread=spread)
    newest = [(0, belief) for belief in start or [r / (1 - p + r)] * N]
    heard, served, arrivals = [-1] * N, [-1] * N, defaultdict(list)

    def belief(user, slot):
        since, value = newest[user]
        for _ in range(slot - since):
            value = r + (p - r) * value
        return value

    for slot in range(60):
        rng.shuffle(arrivals[slot])
        for user, sent, ack in arrivals[slot]:
            assert scheduler.feedback(user, sent, ack) == (sent > heard[user])
            if sent > heard[user]:
                heard[user], newest[user] = sent, (sent, Fraction(ack))
        order = sorted(range(N), key=lambda u: (-belief(u, slot), spread * served[u], u))
        assert scheduler.order() == order
        assert scheduler.choose() == order[0]
        served[order[0]], ack = slot, rng.random() < 0.4
        for _ in range(rng.choice([0, 1, 1, 1, 2])):  # lost, delivered or duplicated
            arrivals[slot + 1 + rng.randint(0, 7)].append((order[0], slot, ack))


@pytest.mark.parametrize("delay", [1, 3])
def test_with_a_fixed_delay_an_ack_goes_on_top_and_a_nack_to_the_bottom(delay):
    rng, scheduler, order, sent = random.Random(delay), GreedyScheduler(5), [*range(5)], deque()
    for slot in range(300):
        assert scheduler.order() == order
        sent.append((scheduler.choose(), slot, rng.random() < 0.4))
        if len(sent) > delay:
            user, stamp, ack = sent.popleft()
            scheduler.feedback(user, stamp, ack)
            order.remove(user)
            order.insert(0 if ack else 5, user)


def test_without_delay_it_is_round_robin_that_stays_on_an_ack():
    rng, scheduler, user = random.Random(0), GreedyScheduler(4), 0
    for slot in range(300):
        assert scheduler.choose() == user
        ack = rng.random() < 0.5
        scheduler.feedback(user, slot, ack)
        user = (user + (not ack)) % 4


@pytest.mark.parametrize("ack", [False, True])
def test_users_heard_about_one_slot_tie(ack):
    plain, spread = GreedyScheduler(3), GreedyScheduler(3, spread=True)
    for user in (1, 2, 0):
        plain.feedback(np.int64(user), 0.5, np.bool_(ack))
        spread.feedback(user, 0.5, int(ack))
    assert [plain.choose() for _ in range(4)] == [0, 0, 0, 0]
    spread = pickle.loads(pickle.dumps(spread))
    assert [spread.choose() for _ in range(4)] == [0, 1, 2, 0]


def lines_run(N):
    rng, scheduler, arrivals = random.Random(0), GreedyScheduler(N, spread=True), defaultdict(list)
    count = 0

    def tracer(frame, event, argument):
        nonlocal count
        count += frame.f_globals["__name__"] == GreedyScheduler.__module__
        return tracer

    previous = sys.gettrace()
    sys.settrace(tracer)
    try:
        for slot in range(4000):
            for message in arrivals.pop(slot, []):
                scheduler.feedback(*message)
            message = scheduler.choose(), slot, rng.random() < 0.2
            arrivals[slot + rng.randint(1, 4)].append(message)
    finally:
        sys.settrace(previous)
    return count


def test_the_work_of_a_slot_does_not_grow_with_N():
    assert 0 < lines_run(1000) < 1.1 * lines_run(10)


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: GreedyScheduler(0), "N"),
        (lambda: GreedyScheduler(2, start=[0.5]), "start"),
        (lambda: GreedyScheduler(2, start=[0.5, 2]), r"start\[1\]"),
        (lambda: GreedyScheduler(2, spread="no"), "spread"),
        (lambda: GreedyScheduler(2).feedback(-1, 0, True), "user"),
        (lambda: GreedyScheduler(2).feedback(2, 0, True), "user"),
        (lambda: GreedyScheduler(2).feedback(0, float("nan"), True), "slot"),
        (lambda: GreedyScheduler(2).feedback(0, True, 1), "slot"),
        (lambda: GreedyScheduler(2).feedback(0, 0, "NACK"), "ack"),
    ],
)
def test_bad_input_is_named(call, field):
    with pytest.raises(InputError, match=f"^{field} must"):
        call()
