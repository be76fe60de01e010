"""Any cell with full queues, by a memoised recursion over all that the station has heard."""

import functools
import itertools
import math

from hypothesis import strategies as st

from arqcube.kernels import Downlink

LAWS = [
    0,
    1,
    2,
    [0.5, 0.5],
    {"uniform": [0, 2]},
    {"pmf": [0, 1], "loss": 0.3},
    {"per_slot": [0, 2]},
]
CHANNELS = [(0.9, 0.1), (0.7, 0.4), (0.2, 0.8), (0.95, 0.3), (0.5, 0.5), (1, 0.3), (0.8, 0)]


@st.composite
def cells(draw, users=(2, 4)):
    """Draw a link beyond the paper's, and keywords for `evaluate`."""
    N = draw(st.integers(*users))

    def each(values):
        few = draw(st.lists(st.sampled_from(values), min_size=1, max_size=2))
        return [draw(st.sampled_from(few)) for _ in range(N)]

    (p, r), noise = zip(*each(CHANNELS), strict=True), draw(st.sampled_from([(1, 0), (0.9, 0.2)]))
    start = each([0.0, 0.3, 0.6]) if draw(st.booleans()) else None
    options = {"success_on": noise[0], "success_off": noise[1], "K": draw(st.integers(1, N - 1))}
    link = Downlink(p, r, N, {"per_user": each(LAWS)}, start, **options)
    plain = link.K == 1 and link.delay.shared
    weights = each([1, 2]) if draw(st.booleans()) else None
    return link, {"weights": weights, "discount": 0.8 if plain or draw(st.booleans()) else 1}


def cell_value(link, horizon, weights=None, discount=1, choose=None):
    """Return the optimum, or the value of `choose(served, heard)`.

    A user's record has for each slot None, "waiting" or the bit heard.
    """
    weights, starts = weights or [1] * link.N, link.start or link.steady
    hazards = [law.hazard(horizon).tolist() for law in link.delays]

    @functools.cache
    def filtered(user, record):
        """Return the likelihood of a record, and the chance of success after it."""
        on, total = starts[user], 1.0
        for bit in (*record, None):
            success = on * link.success_on[user] + (1 - on) * link.success_off[user]
            if bit in (0, 1) and (chance := success if bit else 1 - success) > 0:
                on *= (link.success_on[user] if bit else 1 - link.success_on[user]) / chance
            total *= max(chance, 0) if bit in (0, 1) else 1
            on = on * link.p[user] + (1 - on) * link.r[user]
        return total, success

    @functools.cache
    def endings(user, record):
        options = []
        for sent, mark in enumerate(record):
            by_age = hazards[user][sent % len(hazards[user])]
            hazard = by_age[len(record) - 1 - sent] * (mark == "waiting")
            options.append([(0, hazard), (1, hazard), (mark, 1 - hazard)])
        found = []
        for outcome in itertools.product(*([x for x in some if x[1]] for some in options)):
            after, chances = zip(*outcome, strict=True)
            if chance := math.prod(chances) * filtered(user, after)[0] / filtered(user, record)[0]:
                found.append((after, chance))
        return [x for x in found if x[1] > 1e-14]

    @functools.cache
    def value(records):
        if len(records[0]) == horizon:
            return 0.0
        choices = [choose(records)] if choose else itertools.combinations(range(link.N), link.K)
        return max(worth(records, served) for served in choices)

    def worth(records, served):
        total = sum(weights[user] * filtered(user, records[user])[1] for user in served)
        if len(records[0]) + 1 < horizon:
            sent = ((*x, "waiting" if u in served else None) for u, x in enumerate(records))
            for outcome in itertools.product(*map(endings, range(link.N), sent)):
                after, chances = zip(*outcome, strict=True)
                total += discount * math.prod(chances) * value(after)
        return total

    return value(((),) * link.N)


def asking(first):
    """Return the `choose` that tells a fresh scheduler each history, and asks it."""

    def choose(records):
        scheduler = first.fresh()
        for marks in zip(*records, strict=True):
            scheduler._records.send([user for user, x in enumerate(marks) if x is not None])
        for user, record in enumerate(records):
            for sent, bit in enumerate(record):
                if bit in (0, 1):
                    scheduler.feedback(user, sent, bit)
        users = scheduler.choose_users()
        assert not scheduler.fallbacks
        return users

    return choose
