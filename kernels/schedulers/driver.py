"""Any Python object with a scheduler's methods, driven over a simulated downlink."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, SupportsIndex

from ..errors import InputError
from ..model.downlink import Downlink
from ..model.parsing import show
from .link_simulator import LOST, LinkSimulator, parse_user, parse_users
from .packet_queues import PacketQueues
from .scheduler import Scheduler

_LATEST = 8  # longer delays, and losses, weigh as much as this in the second control variate


class ChoosesOne(Protocol):
    @property
    def choose(self) -> Callable[..., SupportsIndex | None]: ...

    def feedback(self, user: int, slot: int, ack: bool, /) -> object: ...


class ChoosesSeveral(Protocol):
    @property
    def choose_users(self) -> Callable[..., Iterable[SupportsIndex]]: ...

    def feedback(self, user: int, slot: int, ack: bool, /) -> object: ...


Factory = Callable[[], ChoosesOne | ChoosesSeveral]


class _Calls(NamedTuple):
    """How the methods of one class of scheduler are called."""

    method: str  # "choose" or "choose_users"
    takes_oldest: bool
    feedback_by_name: bool


class Driver:
    """Makes a scheduler for each run, and adds up what it earns.

    Attributes:
        scheduler: That of the present run.
    """

    def __init__(self, link: Downlink, factory: Factory) -> None:
        if not callable(factory) or is_scheduler(factory):
            raise InputError(
                "factory must be a function that returns a new scheduler for each run, such as "
                f"lambda: MyScheduler(), not {show(factory)}"
            )
        self._link, self._factory, self.simulator = link, factory, LinkSimulator(link)
        self._known: dict[type, _Calls] = {}
        self.scheduler: Any = None

    def restart(self, seed: int) -> None:
        """Begin a run with a new scheduler."""
        made: Any = self._factory()
        if type(made) not in self._known:
            self._known[type(made)] = _find_calls(made, self._link)
        if made is self.scheduler or (isinstance(made, Scheduler) and made.slot):
            raise InputError(
                "factory must return a new scheduler for each run, not one that has been used: "
                "make it inside the function, or pass scheduler.fresh"
            )
        if isinstance(made, Scheduler) and (made.N, made.K) != (self._link.N, self._link.K):
            raise InputError(
                f"the scheduler is for N={made.N} and K={made.K}, but the link has "
                f"N={self._link.N} and K={self._link.K}"
            )
        self.scheduler, self._calls = made, self._known[type(made)]
        self._ask = getattr(made, self._calls.method)
        self.simulator.reset(seed)

    def play(
        self, slots: int, weights: Sequence[float], discount: float = 1.0
    ) -> tuple[list[float], dict[int, list[float]]]:
        """Return what some slots earn, and three control variates: in all, and by served user.

        Each control is a sum of surprises, a packet's outcome less its chance: of all packets,
        of all weighted by their delay, and of those to a user that was served just before. The
        users' own sums have no weights.
        """
        simulator, feedback = self.simulator, self.scheduler.feedback
        by_user: dict[int, list[float]] = {}
        previous: Sequence[int] = ()
        worth, by_name = 1.0, self._calls.feedback_by_name
        for _ in range(slots):
            users = self._choose(simulator.queues)
            packets, arrivals = simulator.send(users)
            for user, slot, ack in arrivals:
                feedback(user=user, slot=slot, ack=ack) if by_name else feedback(user, slot, ack)
            for user, got_through, earns, chance, delay in packets:
                surprise = worth * (got_through - chance)
                sums = by_user.get(user) or by_user.setdefault(user, [0.0] * 4)
                sums[0] += worth * earns
                sums[1] += surprise
                sums[2] += surprise * (_LATEST if delay == LOST or delay > _LATEST else delay)
                sums[3] += surprise * (user in previous)
            previous, worth = users, worth * discount
        return [sum([weights[u] * x[n] for u, x in by_user.items()]) for n in range(4)], by_user

    def _choose(self, queues: PacketQueues | None) -> Sequence[int]:
        calls, N = self._calls, self._link.N
        if queues is None:
            choice = self._ask()
            if type(choice) is int and 0 <= choice < N and calls.method == "choose":
                return (choice,)
        elif calls.takes_oldest:
            choice = self._ask(tuple(queues.ready), oldest=tuple(queues.oldest()))
        else:
            choice = self._ask(tuple(queues.ready))
        what = f"the result of {calls.method}() in slot {self.simulator.slot}"
        if calls.method == "choose":
            users = [] if queues and choice is None else [parse_user(choice, N, what)]
        else:
            users = parse_users(choice, N, self._link.K, what)
        if len(set(users)) < len(users):
            raise InputError(f"{what} must list different users, not {show(users)}")
        if queues and (empty := [user for user in users if not queues.ready[user]]):
            raise InputError(f"{what} has user {empty[0]}, who has no packet ready")
        return users


def is_scheduler(thing: object) -> bool:
    """Return whether something is a scheduler itself, and not what makes one."""
    return not isinstance(thing, type) and (
        hasattr(thing, "choose") or hasattr(thing, "choose_users")
    )


def _find_calls(made: Any, link: Downlink) -> _Calls:
    methods = ["choose"] * (link.K == 1) + ["choose_users"]
    method = next((name for name in methods if callable(getattr(made, name, None))), None)
    if method is None or not callable(getattr(made, "feedback", None)):
        raise InputError(
            f"factory must return an object with {methods[0]}() and feedback()"
            + f", since the link serves K={link.K} users in a slot" * (link.K > 1)
            + f", not {show(made)}"
        )
    signature, takes_oldest = _signature(getattr(made, method)), False
    if signature is not None and link.arrival is not None:
        takes_oldest = "oldest" in (_binding(signature, 0, oldest=1) or ())
        if not takes_oldest and _binding(signature, 0) is None:
            raise InputError(
                f"on a link with arrivals, {method} must take (ready), the number of packets that "
                f"each user has ready, not {signature}"
            )
    return _Calls(method, takes_oldest, _takes_names(made.feedback))


def _takes_names(feedback: Callable[..., object]) -> bool:
    """Whether `feedback` is to be called by the names of its arguments, and not by their places."""
    if (signature := _signature(feedback)) is None:
        return False
    by_place, by_name = _binding(signature, 0, 1, 2), _binding(signature, user=0, slot=1, ack=2)
    if by_place is None and by_name is None:
        raise InputError(f"feedback must take (user, slot, ack), not {signature}")
    # A wrapper that takes anything hides the names, so it gets the places.
    return by_place is None or (by_name is not None and by_name != by_place and "user" in by_name)


def _signature(function: Callable[..., object]) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except ValueError:  # compiled code may have none
        return None


def _binding(signature: inspect.Signature, *given: int, **named: int) -> dict[str, Any] | None:
    try:
        return signature.bind(*given, **named).arguments
    except TypeError:
        return None
