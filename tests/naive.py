"""Slow, obvious references that share no code with the kernels.

Nothing is merged, dropped or sorted: a state is the whole history, and a belief comes from
filtering all of a user's feedback in exact fractions.
"""

import decimal
import itertools
from decimal import Decimal
from fractions import Fraction
from functools import cache


def exact(number):
    return Fraction(str(number))


def arrival_chance(law, sent, age):
    """P(D = age) for the packet of a slot."""
    if isinstance(law, int):
        return float(age == law)
    if isinstance(law, list):
        return law[age] if age < len(law) else 0.0
    if "per_slot" in law:
        return arrival_chance(law["per_slot"][sent % len(law["per_slot"])], sent, age)
    if "geometric" in law:
        return (1 - law.get("loss", 0)) * law["geometric"] * (1 - law["geometric"]) ** age
    return (1 - law.get("loss", 0)) * arrival_chance(law["pmf"], sent, age)


class World:
    """A downlink, with one `p`, `r` and `start` for each user."""

    def __init__(self, p, r, delay, start=None, weights=None):
        self.p, self.r, self.delay, self.N = list(map(exact, p)), list(map(exact, r)), delay, len(p)
        steady = (r / (1 - p + r) for p, r in zip(self.p, self.r, strict=True))
        self.start = list(steady if start is None else map(exact, start))
        self.weights = [1] * self.N if weights is None else list(map(exact, weights))
        self.likelihood = cache(self._likelihood)

    def _likelihood(self, user, seen):
        """The chance that a user's channel had the given (slot, bit) pairs."""
        on, off, bits = self.start[user], 1 - self.start[user], dict(seen)
        for slot in range(max(bits, default=-1) + 1):
            on, off = on * (bits.get(slot) != 0), off * (bits.get(slot) != 1)
            stays, recovers = on * self.p[user], off * self.r[user]
            on, off = stays + recovers, on + off - stays - recovers
        return on + off

    def belief(self, user, slot, heard):
        seen = frozenset((sent, bit) for sent, owner, bit in heard if owner == user)
        return self.likelihood(user, seen | {(slot, 1)}) / self.likelihood(user, seen)

    def hazard(self, sent, slot):
        waiting = 1 - sum(arrival_chance(self.delay, sent, age) for age in range(slot - sent))
        hazard = arrival_chance(self.delay, sent, slot - sent) / waiting if waiting > 1e-12 else 0
        return 1.0 if hazard > 1 - 1e-12 else hazard

    def outcomes(self, served, heard, genie):
        """Yield the chance of each set of feedback that the newest slot can end with."""
        slot, arrived = len(served) - 1, {sent for sent, _, _ in heard}
        futures = [(1.0, heard)]
        for sent in set(range(slot + 1)) - arrived:
            hazard = self.hazard(sent, slot)
            silent = [(chance * (1 - hazard), known) for chance, known in futures]
            futures = [(chance * hazard, known) for chance, known in futures if hazard]
            for user in range(self.N) if genie else [served[sent]]:
                futures = [
                    (chance * float(odds), known | {(sent, user, bit)})
                    for chance, known in futures
                    for on in [self.belief(user, sent, known)]
                    for bit, odds in ((1, on), (0, 1 - on))
                    if odds
                ]
            futures += [future for future in silent if future[0]]
        return futures

    def in_flight(self, user, served, heard):
        """The slots of a user's packets, newer than its last heard, whose feedback may come."""
        newest = max((sent for sent, owner, _ in heard if owner == user), default=-1)
        return [
            sent
            for sent in range(newest + 1, len(served))
            if served[sent] == user
            and any(
                arrival_chance(self.delay, sent, len(served) - sent + more) for more in range(9)
            )
        ]

    def value(self, candidates, horizon, genie=False):
        """The expected total if each slot takes the best of `candidates(world, served, heard)`."""

        @cache
        def total(served, heard):
            slot, worth = len(served), []
            for user in candidates(self, served, heard):
                worth.append(float(self.weights[user] * self.belief(user, slot, heard)))
                if slot + 1 < horizon:
                    after = (*served, 0 if genie else user)
                    futures = self.outcomes(after, heard, genie)
                    worth[-1] += sum(chance * total(after, known) for chance, known in futures)
            return max(worth)

        return total((), frozenset())

    def blind_value(self, shares, horizon):
        """The expected total when slot t serves each user with the chance `shares(t, user)`."""
        pairs = itertools.product(range(horizon), range(self.N))
        return sum(shares(t, u) * float(self.weights[u] * self.belief(u, t, ())) for t, u in pairs)


def anyone(world, served, heard):
    return range(world.N)


def ranked(score=None, spread=False):
    """The rule: highest weighted score, then highest weighted belief, then the tie-break."""

    def candidates(world, served, heard):
        def key(user):
            belief, weight = world.belief(user, len(served), heard), world.weights[user]
            waiting = len(world.in_flight(user, served, heard)) if score else 0
            points = score(belief, world.p[user], world.r[user], waiting) if score else 0
            last = max((slot for slot, owner in enumerate(served) if owner == user), default=-1)
            return weight * points, weight * belief, -last * spread, -user

        return [max(range(world.N), key=key)]

    return candidates


def value(world, policy, horizon):
    if policy == "random":
        return world.blind_value(lambda slot, user: 1 / world.N, horizon)
    if policy == "round_robin":
        return world.blind_value(lambda slot, user: slot % world.N == user, horizon)
    rule = anyone if policy == "optimal" else ranked(spread=policy == "greedy_spread")
    return world.value(rule, horizon, genie=policy == "genie")


def whittle_index(belief, p, r, waits=100):
    """The least subsidy for resting at which resting at `belief` is best, by bisection.

    The discount is all but 1, which decimals of many digits can afford.
    """
    with decimal.localcontext(prec=50):
        belief, p, r = (Decimal(str(x)) for x in (belief, p, r))
        low, high, discount = Decimal(0), Decimal(1), 1 - Decimal("1e-14")

        def plans(belief, subsidy):
            """Yield each wait's worth, as a constant and factors on the values of p and r."""
            rested, kept = 0, 1
            for _ in range(waits):
                yield rested + kept * belief, *(kept * discount * x for x in (belief, 1 - belief))
                rested, kept, belief = (
                    rested + kept * subsidy,
                    kept * discount,
                    r + (p - r) * belief,
                )
            yield subsidy / (1 - discount), 0, 0

        def worth(plan):
            return plan[0] + plan[1] * on + plan[2] * off

        for _ in range(36):
            subsidy, on, off, before = (low + high) / 2, 0, 0, None
            while before != (chosen := [max(plans(x, subsidy), key=worth) for x in (p, r)]):
                (a, b, c), (d, e, f) = before = chosen
                scale = (1 - b) * (1 - f) - c * e
                on, off = (a * (1 - f) + c * d) / scale, (d * (1 - b) + e * a) / scale
            serve, *rest = map(worth, plans(belief, subsidy))
            low, high = (subsidy, high) if serve > max(rest) else (low, subsidy)
        return float(low)
