"""A slow, obvious reference for noisy channels, which shares no code with the kernels.

A state is the whole history, and a belief is a sum over all paths of the hidden channel, in exact
fractions.
"""

import itertools
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import downlinks
import naive
from hypothesis import strategies as st

from arqcube.kernels import Downlink


class World(naive.World):
    """A downlink whose bits are evidence. `belief` is the chance that a packet gets through."""

    def __init__(self, p, r, delay, start, weights, success_on, success_off):
        super().__init__(p, r, delay, start, weights)
        self.success = [
            tuple(map(naive.exact, x)) for x in zip(success_off, success_on, strict=True)
        ]
        self.paths = cache(self._paths)

    def _paths(self, user, seen, slot):
        """The chances of the (slot, bit) pairs seen, with the channel OFF and ON in a slot."""
        totals, rise = [Fraction(0), Fraction(0)], (self.r[user], self.p[user])
        for path in itertools.product((0, 1), repeat=1 + max([slot, *dict(seen)])):
            chances = [self.start[user], *(rise[state] for state in path[:-1])]
            chance = Fraction(1)
            for on, state in zip(chances, path, strict=True):
                chance *= on if state else 1 - on
            for sent, bit in seen:
                success = self.success[user][path[sent]]
                chance *= success if bit else 1 - success
            totals[path[slot]] += chance
        return totals

    def on_chance(self, user, slot, heard):
        seen = frozenset((sent, bit) for sent, owner, bit in heard if owner == user)
        off, on = self.paths(user, seen, slot)
        return on / (off + on)

    def belief(self, user, slot, heard):
        off, on = self.success[user]
        return off + (on - off) * self.on_chance(user, slot, heard)


class GenieWorld(naive.World):
    """The same downlink for the genie, who hears the true states."""

    def __init__(self, noisy):
        super().__init__(noisy.p, noisy.r, noisy.delay, noisy.start, noisy.weights)
        self.success = noisy.success

    def total(self, horizon):
        total, histories = 0.0, {frozenset(): 1.0}
        for slot in range(horizon):
            later = {}
            for heard, chance in histories.items():
                total += chance * max(
                    self.weights[user] * (off + (on - off) * self.belief(user, slot, heard))
                    for user, (off, on) in enumerate(self.success)
                )
                if slot + 1 < horizon:
                    for odds, known in self.outcomes((0,) * (slot + 1), heard, genie=True):
                        later[known] = later.get(known, 0) + chance * odds
            histories = later
        return total


def value(world, policy, horizon):
    if policy == "genie":
        return GenieWorld(world).total(horizon)
    return naive.value(world, policy, horizon)


class Case(NamedTuple):
    p: list
    r: list
    delay: object
    start: list | None
    weights: list | None
    success_on: list
    success_off: list

    @property
    def link(self):
        noise = {"success_on": self.success_on, "success_off": self.success_off}
        return Downlink(self.p, self.r, delay=self.delay, start=self.start, **noise)

    @property
    def world(self):
        return World(*self)


@st.composite
def cases(draw, users=(1, 3), alike=None, delays=downlinks.laws):
    """Small noisy downlinks, rich in ties and boundary values."""
    clean = draw(downlinks.cases(users, alike, delays))
    pairs = st.tuples(downlinks.chances, downlinks.chances).map(sorted)
    noise = [draw(pairs.filter(lambda pair: pair != [0, 1]))]
    same = alike or draw(st.booleans())
    noise += [noise[0] if same else draw(pairs) for _ in clean.p[1:]]
    off, on = map(list, zip(*noise, strict=True))
    return Case(clean.p, clean.r, clean.delay, clean.start, clean.weights, on, off)


def reference_link(case):
    noise = {name: case[name] for name in ("success_on", "success_off")}
    return Downlink(case["p"], case["r"], case["N"], case["delay"], case.get("start"), **noise)
