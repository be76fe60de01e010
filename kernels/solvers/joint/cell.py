"""A cell as classes of equal arms, and what each option of an arm earns."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...model.channels.chain import on_off_chain
from ...model.objective import AOI
from ...model.problem import Problem
from ...model.users.user import User
from .filtering import Beliefs, Chains
from .histories import ClassShape


class Cell(NamedTuple):
    problem: Problem
    owners: Ints  # each user's class
    shapes: tuple[ClassShape, ...]
    chains: Chains
    weights: Floats

    @classmethod
    def of(cls, problem: Problem, reported: Ints | None = None) -> "Cell":
        """Equal users stay apart if their results are `reported` in different classes."""
        apart = [0] * problem.N if reported is None else reported.tolist()
        found: dict[tuple[User, int, int], int] = {}
        keys = ((x, n % (x.report_period or 1), apart[n]) for n, x in enumerate(problem.users()))
        owners = np.array([found.setdefault(key, len(found)) for key in keys])
        users = [user for user, _, _ in found]
        chains = [x.chain or on_off_chain(*x[:4], x.start) for x in users]
        shapes = tuple(
            ClassShape(
                delay=user.delay,
                noisy=user.noisy,
                steady=user.start is None,
                states=chain.states,
                rates=len(chain.rates),
                window=user.window or math.inf,
                timeout=user.timeout or math.inf,
                report_period=user.report_period,
                report_phase=phase,
            )
            for (user, phase, _), chain in zip(found, chains, strict=True)
        )
        stacked = Chains.of(chains, [user.start for user in users])
        return cls(problem, owners, shapes, stacked, np.array([user.weight for user in users]))

    def expected_rates(self, beliefs: Beliefs) -> Floats:
        """Return what a packet delivers on average, by an arm's state and rate."""
        delivered: Floats = beliefs.success * self.chains.rates[beliefs.user_class]
        return delivered

    def rewards(self, beliefs: Beliefs) -> Floats:
        """Return each option's reward. Resting earns nothing.

        Ages grow by 1 in each slot, so an age that a packet ends is saved in each slot that is
        left. Its reward is that age, and the caller multiplies it by those slots.
        """
        gains = beliefs.age_gain if self.problem.objective == AOI else self.expected_rates(beliefs)
        return by_option(self.weights[beliefs.user_class, None] * gains - self.problem.cost)


def by_option(by_rate: Floats) -> Floats:
    """Turn a table by state and rate into a list by option, with 0 for resting."""
    return np.column_stack([np.zeros(len(by_rate)), by_rate]).ravel()
