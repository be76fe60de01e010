"""Classes of interchangeable users, and where a belief about one of them can start from.

A belief is T^age(b), where b is 1 after an ACK, 0 after a NACK, and the user's start before any
feedback. Each of these, for one class, is an *origin*. Class c has the origins 2c (ACK) and 2c + 1
(NACK). Those of unheard users follow, by falling start.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .problem import Problem

ACK, NACK = 0, 1


@dataclass(frozen=True)
class UserClasses:
    """`examples` has one user of each class, and `first_origins` each user's origin in slot 0."""

    examples: tuple[int, ...]
    unheard_classes: tuple[int, ...]
    starts: tuple[float, ...] | None
    first_origins: tuple[int, ...]

    @property
    def unheard_from(self) -> int:
        return 2 * len(self.examples)

    @property
    def classes(self) -> tuple[int, ...]:
        """The class of each origin."""
        return (*(origin // 2 for origin in range(self.unheard_from)), *self.unheard_classes)

    @property
    def origin_beliefs(self) -> tuple[float | None, ...]:
        """The belief at each origin; None is the steady state."""
        unheard = self.starts or (None,) * len(self.unheard_classes)
        return (1.0, 0.0) * len(self.examples) + unheard

    def by_origin(self, by_user: Floats) -> Floats:
        """Turn a last axis over users, or of length one, into an axis over origins."""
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
        kinds: dict[tuple[object, ...], int] = {}
        further = [kinds.setdefault(each, len(kinds)) for each in problem.further_traits]
        traits = np.vstack([*channels, problem.user_weights, laws, further]).T
        classes = [seen.setdefault(trait.tobytes(), len(seen)) for trait in traits]
    examples = tuple(np.unique(classes, return_index=True)[1].tolist())
    users = list(zip(problem.start or (0.0,) * N, classes, strict=True))
    unheard = sorted(set(users), key=lambda user: (-user[0], user[1]))
    origins = {user: 2 * len(examples) + rank for rank, user in enumerate(unheard)}
    return UserClasses(
        examples,
        tuple(class_ for _, class_ in unheard),
        None if problem.start is None else tuple(start for start, _ in unheard),
        tuple(origins[user] for user in users),
    )
