"""The greedy policy as an object for a user's own simulator or stack.

For identical channels with p > r, beliefs fall in this order whatever p, r and the delay law are:
users whose newest feedback is an ACK, newest first; users not heard from yet, by `start`; users
whose newest feedback is a NACK, oldest first. These are the paper's three queues.
"""

import math
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.limits import MAX_USERS
from ..model.parsing import as_list, parse_count, parse_probability, show


class GreedyScheduler:
    """Says whom to serve, from time-stamped ACKs and NACKs alone.

    It is the greedy policy for identical clean channels with p > r, whatever p, r and the delay
    law are. A call costs the same for any N: feedback steps past only the feedback that overtook
    it. For other links and policies, use `make_scheduler`.

    Args:
        N: The number of users, who are numbered from 0.
        start: Each user's chance of being ON in the first slot. Only the order matters.
        spread: Whether ties go to the user served least recently, and not to the lowest index.

    >>> scheduler = GreedyScheduler(N=3, spread=True)
    >>> [scheduler.choose() for slot in range(3)]
    [0, 1, 2]
    >>> scheduler.feedback(user=1, slot=1, ack=True)
    True
    >>> scheduler.feedback(user=0, slot=0, ack=False)
    True
    >>> scheduler.order()
    [1, 2, 0]
    """

    def __init__(self, N: int, *, start: ArrayLike | None = None, spread: bool = False) -> None:
        self.N = N = parse_count(N, "N", 1, MAX_USERS)
        if spread not in (True, False):
            raise InputError(f"spread must be true or false, not {show(spread)}")
        self.spread = bool(spread)
        beliefs = _parse_start(start, N)
        by_start = sorted(range(N), key=beliefs.__getitem__, reverse=True)
        # One queue for each distinct start, so that spreading rotates among equals only.
        self._unheard = deque(
            OrderedDict.fromkeys(equals) for _, equals in groupby(by_start, beliefs.__getitem__)
        )
        self._equals = {user: equals for equals in self._unheard for user in equals}
        # The ACK and NACK queues are rings in order of slot, each closed by a sentinel.
        self._acks, self._nacks = N, N + 1
        self._newer, self._older = list(range(N + 2)), list(range(N + 2))
        self._heard = [-math.inf] * (N + 2)
        self._served, self._clock = [0] * N, 0

    def __repr__(self) -> str:
        return f"GreedyScheduler(N={self.N}, spread={self.spread})"

    def choose(self, ready: Sequence[int] | None = None) -> Any:
        """Return the user to serve. Call it once per slot: `spread` takes the user as served.

        With `ready`, each user's packets that can be sent, it passes over those with none, which
        sorts N users. It returns None if nobody has any.
        """
        if ready is not None and len(ready) != self.N:
            raise InputError(
                f"ready must have an entry for each of N={self.N} users: {show(ready)}"
            )
        if ready is not None and not all(ready):
            user = next((user for user in self.order() if ready[user]), None)
        elif self._older[self._acks] != self._acks:
            user = self._first(self._acks, self._older)
        elif self._unheard:
            user = next(iter(self._unheard[0]))
        else:
            user = self._first(self._nacks, self._newer)
        if self.spread and user is not None:
            self._clock += 1
            self._served[user] = self._clock
            if user in self._equals:
                self._equals[user].move_to_end(user)
        return user

    def feedback(self, user: int, slot: float, ack: bool) -> bool:
        """Take the outcome, `ack`, of the packet that was sent to `user` in `slot`.

        `slot` is any number that grows with the time of sending and never wraps. Feedback may come
        in any order. Returns False, and changes nothing, if it is stale or a duplicate.
        """
        check_feedback(self.N, user, slot, ack)
        user, newer, older, heard = int(user), self._newer, self._older, self._heard
        if slot <= heard[user]:
            return False
        if user in self._equals:
            del self._equals.pop(user)[user]
            while self._unheard and not self._unheard[0]:
                self._unheard.popleft()
        else:
            newer[older[user]], older[newer[user]] = newer[user], older[user]
        heard[user] = slot
        after = self._acks if ack else self._nacks
        while heard[older[after]] > slot:
            after = older[after]
        before = older[after]
        older[user], newer[user] = before, after
        newer[before] = older[after] = user
        return True

    def order(self) -> list[int]:
        """Return all users, best first: the paper's schedule order vector. This sorts N users."""
        acks, nacks = self._walk(self._acks, self._older), self._walk(self._nacks, self._newer)
        return [
            *sorted(acks, key=lambda user: (-self._heard[user], self._tie_break(user))),
            *(user for equals in self._unheard for user in equals),
            *sorted(nacks, key=lambda user: (self._heard[user], self._tie_break(user))),
        ]

    def _walk(self, sentinel: int, step: list[int]) -> Iterator[int]:
        user = step[sentinel]
        while user != sentinel:
            yield user
            user = step[user]

    def _first(self, sentinel: int, step: list[int]) -> int:
        head, heard = step[sentinel], self._heard
        if heard[step[head]] != heard[head]:
            return head
        # Only a stack that hears several users about one slot gets here.
        tied = takewhile(lambda user: heard[user] == heard[head], self._walk(sentinel, step))
        return min(tied, key=self._tie_break)

    def _tie_break(self, user: int) -> tuple[int, int]:
        return self._served[user], user


def check_feedback(N: int, user: int, slot: float, ack: bool) -> None:
    """Refuse the arguments of a scheduler's `feedback` if they are not of the right kind."""
    if not (isinstance(user, (int, Integral)) and 0 <= user < N):
        raise InputError(f"user must be from 0 to {N - 1}, not {show(user)}")
    if isinstance(slot, bool) or not (isinstance(slot, (int, Real)) and math.isfinite(slot)):
        raise InputError(f"slot must be a finite number, not {show(slot)}")
    if ack not in (True, False):
        raise InputError(f"ack must be true or false, not {show(ack)}")


def _parse_start(start: object, N: int) -> list[float]:
    if start is None or (isinstance(start, str) and start.strip().lower() == "steady"):
        return [0.0] * N
    entries = as_list(start)
    if entries is None or len(entries) != N:
        raise InputError(f"start must have one entry for each of N={N} users, not {show(start)}")
    return [parse_probability(x, f"start[{user}]") for user, x in enumerate(entries)]
