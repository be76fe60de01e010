"""Any Python object with a scheduler's methods, driven over a simulated downlink."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, SupportsIndex

import numpy as np

from ...errors import InputError
from ...estimation.subject import Subject
from ...model.downlink import Downlink
from ...model.parsing import show
from ...model.problem import Problem
from ...policies.catalog import POLICIES
from ...policies.policy import Policy, queue_sign
from ...simulation.loop import ASKING, DONE
from ...simulation.tally import Tally
from ..greedy_queue import GreedyScheduler
from ..learning_scheduler import LearningScheduler
from ..scheduler import Scheduler
from .live_world import LiveWorld, parse_index, parse_indices

_CHOICE = "<the choice>"
_TAKE_READY = ". Let the method take `ready`, which is 0 for such a user"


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
    takes_ready: bool
    takes_oldest: bool
    feedback_by_name: bool


class Driver:
    """A source of runs that makes a scheduler for each."""

    user_controls = 0

    def __init__(self, link: Downlink, problem: Problem, factory: Factory) -> None:
        if not callable(factory) or is_scheduler(factory):
            raise InputError(
                "factory must be a function that returns a new scheduler for each run, such as "
                f"lambda: MyScheduler(), not {show(factory)}"
            )
        self._link, self._problem, self._factory = link, problem, factory
        self._known: dict[type, _Calls] = {}
        self._scheduler: Any = None
        self._make_scheduler()  # a factory that is amiss should not have to wait for the compiler
        self._world = LiveWorld(problem)
        self._has_rates = max(self._world.rate_counts) > 1
        self._limited = bool(problem.queues or problem.windows)
        self.controls = self._world.simulator.controls

    def subject(self) -> Subject:
        """Return it for the estimator, with what is known of its schedulers."""
        made, problem, policy = self._scheduler, self._problem, None
        if type(made) is GreedyScheduler and problem.start is None:
            policy = POLICIES["greedy_spread" if made.spread else "greedy"]
            policy = policy if queue_sign(problem, policy)[0] > 0 else None
        if type(made) in (Scheduler, LearningScheduler):
            policy = _as_followed(made, self._link, problem)
        return Subject(self, policy)

    def _make_scheduler(self) -> None:
        made: Any = self._factory()
        if type(made) not in self._known:
            self._known[type(made)] = _find_calls(made, self._link)
        if made is self._scheduler or (isinstance(made, Scheduler) and made.slot):
            raise InputError(
                "factory must return a new scheduler for each run, not one that has been used: "
                "make it inside the function, or pass scheduler.fresh"
            )
        if isinstance(made, Scheduler) and (made.N, made.K) != (self._link.N, self._link.K):
            raise InputError(
                f"the scheduler is for N={made.N} and K={made.K}, but the link has "
                f"N={self._link.N} and K={self._link.K}"
            )
        self._scheduler, self._calls = made, self._known[type(made)]

    def run(self, seed: np.uint64, tally: Tally) -> None:
        self._world.start(seed, tally)
        while True:
            self._make_scheduler()
            self._play_run()
            if self._world.status == DONE:
                return
            self._world.next_run()

    def _play_run(self) -> None:
        world, scheduler, calls, N = self._world, self._scheduler, self._calls, self._link.N
        ask, feedback, send = getattr(scheduler, calls.method), scheduler.feedback, world.send
        report = getattr(scheduler, "report", None) if self._problem.report_periods else None
        plain = calls.method == "choose" and not self._has_rates
        ready, oldest, by_name = world.ready, world.oldest, calls.feedback_by_name
        takes_ready, takes_oldest = calls.takes_ready, calls.takes_oldest
        send_one = world.send_one
        while world.status == ASKING:
            if takes_oldest:
                choice = ask(tuple(ready.tolist()), oldest=tuple(oldest.tolist()))
            else:
                choice = ask(tuple(ready.tolist())) if takes_ready else ask()
            if plain and type(choice) is int and 0 <= choice < N and ready[choice]:
                arrivals = send_one(choice)
            else:
                arrivals = send(*self._read(choice))
            for user, slot, ack in arrivals:
                feedback(user=user, slot=slot, ack=ack) if by_name else feedback(user, slot, ack)
            if report:
                for user, slot, state in world.reports():
                    report(user, slot, state)

    def _read(self, choice: Any) -> tuple[Sequence[int], Sequence[int]]:
        """Return the users of a choice and their rates."""
        try:
            users = self._users(choice)
            return users, self._rates(users) if self._has_rates else ()
        except InputError as error:
            what = f"the result of {self._calls.method}() in slot {self._world.slot}"
            raise InputError(str(error).replace(_CHOICE, what, 1)) from None

    def _users(self, choice: Any) -> Sequence[int]:
        link, ready = self._link, self._world.ready
        if self._calls.method == "choose_users":
            users = parse_indices(choice, link.N, link.K, _CHOICE)
        elif choice is None and self._may_idle():
            return ()
        else:
            users = [parse_index(choice, link.N, _CHOICE)]
        if len(set(users)) < len(users):
            raise InputError(f"{_CHOICE} must list different users, not {show(users)}")
        for user in users:
            if not ready[user]:
                full = ", or whose window is full" if self._problem.windows else ""
                advice = "" if self._calls.takes_ready else _TAKE_READY
                raise InputError(
                    f"{_CHOICE} has user {user}, who has no packet ready{full}{advice}"
                )
        return users

    def _may_idle(self) -> bool:
        """Where idling cannot pay, None is more likely a `return` that was forgotten."""
        return self._limited or self._problem.cost > 0 or isinstance(self._scheduler, Scheduler)

    def _rates(self, users: Sequence[int]) -> Sequence[int]:
        rates = getattr(self._scheduler, "rate_indices", None)
        if not isinstance(rates, Sequence | np.ndarray) or len(rates) != len(users):
            raise InputError(
                f"the link has several rates, so with {_CHOICE} the scheduler must set "
                f"`rate_indices`: for each user chosen, a place in its rates. It is {show(rates)}"
            )
        counts, what = self._world.rate_counts, "each of rate_indices"
        pairs = zip(rates, users, strict=True)
        return [parse_index(rate, counts[user], what, "a rate") for rate, user in pairs]


def _as_followed(made: Scheduler, link: Downlink, problem: Problem) -> Policy | None:
    """Return a scheduler's policy as it acts on a link, or None where its weights are others."""
    setting = made.recipe.setting
    if made.policy.custom or setting.weights != problem.weights:
        return None
    if made.policy.learns or setting.link == link:
        return made.policy
    try:
        mistaken = made.policy.assuming(setting.link)
        mistaken.believed(problem)
    except InputError:
        return None
    return mistaken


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
    takes_ready = link.arrival is not None
    if signature is not None and link.arrival is not None:
        takes_oldest = "oldest" in (_binding(signature, 0, oldest=1) or ())
        if not takes_oldest and _binding(signature, 0) is None:
            raise InputError(
                f"on a link with arrivals, {method} must take (ready), the number of packets that "
                f"each user has ready, not {signature}"
            )
    elif signature is not None and any(link.window):
        plans_for_it = isinstance(made, Scheduler) and made.policy.optimises
        takes_ready = _binding(signature, 0) is not None and not plans_for_it
    return _Calls(method, takes_ready, takes_oldest, _takes_names(made.feedback))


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
