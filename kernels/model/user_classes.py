"""The kinds of knowledge that the base station can have of a user.

A belief is T^age(origin), where the origin is an ACK (1), a NACK (0) or the user's start. A kind is
an origin together with a class of interchangeable users. Class c has the kinds 2c (ACK) and 2c + 1
(NACK); the kinds of unheard users follow, by falling start.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .problem import Problem

ACK, NACK = 0, 1


@dataclass(frozen=True)
class UserClasses:
    """`examples` has one user of each class, and `user_kinds` each user's kind before feedback."""

    examples: tuple[int, ...]
    unheard_classes: tuple[int, ...]
    starts: tuple[float, ...] | None
    user_kinds: tuple[int, ...]

    @property
    def unheard_from(self) -> int:
        return 2 * len(self.examples)

    @property
    def classes(self) -> tuple[int, ...]:
        """The class of each kind."""
        return (*(kind // 2 for kind in range(self.unheard_from)), *self.unheard_classes)

    @property
    def origins(self) -> tuple[float | None, ...]:
        """The origin of each kind; None is the steady state."""
        unheard = self.starts or (None,) * len(self.unheard_classes)
        return (1.0, 0.0) * len(self.examples) + unheard

    def by_kind(self, by_user: Floats) -> Floats:
        """Turn a last axis over users, or of length one, into an axis over kinds."""
        users = np.array(self.examples)[list(self.classes)]
        return by_user[..., users if by_user.shape[-1] > 1 else 0 * users]


def classify_users(problem: Problem, *, distinct: bool = False) -> UserClasses:
    """Sort users into classes. With `distinct`, each user is a class of its own."""
    N = problem.N
    if distinct:
        classes = list(range(N))
    elif problem.alike:
        classes = [0] * N
    else:
        channels = (np.broadcast_to(x, (problem.points, N)) for x in problem.channels)
        seen: dict[bytes, int] = {}
        laws = np.unique([law.key for law in problem.delays], return_inverse=True)[1]
        traits = np.vstack([*channels, problem.user_weights, laws]).T
        classes = [seen.setdefault(trait.tobytes(), len(seen)) for trait in traits]
    examples = tuple(np.unique(classes, return_index=True)[1].tolist())
    users = list(zip(problem.start or (0.0,) * N, classes, strict=True))
    unheard = sorted(set(users), key=lambda user: (-user[0], user[1]))
    kinds = {user: 2 * len(examples) + rank for rank, user in enumerate(unheard)}
    return UserClasses(
        examples,
        tuple(class_ for _, class_ in unheard),
        None if problem.start is None else tuple(start for start, _ in unheard),
        tuple(kinds[user] for user in users),
    )
