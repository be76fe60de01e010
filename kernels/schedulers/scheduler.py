"""Any policy that a station can follow, as an object that can be driven and saved."""

import functools
import hashlib
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.downlink import Downlink, link_arguments
from ..model.features import Feature
from ..model.parsing import parse_count, show
from ..policies.catalog import POLICIES
from ..policies.policy import Policy, Rule
from .greedy_queue import check_feedback
from .records import Arrays, Records, Setting
from .saving.archive import as_path, write_archive
from .saving.station_data import restore_station, station_data

if TYPE_CHECKING:
    from .optimum.pickers import Picker


@dataclass(frozen=True)
class Recipe:
    """All of a scheduler that does not change as it runs. `seed` is None for a fresh one."""

    setting: Setting
    horizon: float
    seed: int | None
    table: Arrays

    @functools.cached_property
    def needs_ready(self) -> bool:
        return (
            bool(self.setting.link.arrival) or Feature.QUEUE_SCORE in self.setting.policy.features
        )

    @functools.cached_property
    def needs_oldest(self) -> bool:
        link, policy = self.setting.link, self.setting.policy
        return bool(link.arrival) and policy.reads_oldest(any(link.deadline))


class Scheduler:
    """Says whom to serve, slot by slot. Get one from `make_scheduler` or `load_scheduler`.

    Args:
        recipe: What those two functions have prepared.

    Attributes:
        N: The number of users.
        K: How many of them it serves in a slot.
        policy: The `Policy` that it follows.
        recipe: What it was made from.
        fallbacks: The number of slots in which `optimal` made greedy's choice, because feedback had
            come or stayed away as the link's delay law does not allow.

    >>> from arqcube.kernels import make_scheduler
    >>> scheduler = make_scheduler(Downlink(0.9, 0.1, N=3, delay=1), "greedy")
    >>> scheduler.choose(), scheduler.choose()
    (0, 0)
    >>> scheduler.feedback(user=0, slot=0, ack=False)
    True
    >>> scheduler.choose(), scheduler.slot
    (1, 3)
    """

    def __init__(self, recipe: Recipe) -> None:
        self._begin(recipe)

    @classmethod
    def following(cls, recipe: Recipe) -> Self:
        """Return a scheduler of this class at slot 0."""
        scheduler = cls.__new__(cls)
        scheduler._begin(recipe)
        return scheduler

    def _begin(self, recipe: Recipe) -> None:
        self.recipe, self.policy, self.fallbacks = recipe, recipe.setting.policy, 0
        self.N, self.K = recipe.setting.link.N, recipe.setting.link.K
        self._seed = secrets.randbits(63) if recipe.seed is None else recipe.seed
        self._records = Records(recipe.setting)
        self._compiled = self.policy.rule not in (Rule.OPTIMAL, Rule.RANDOM)
        self._needs_ready, self._needs_oldest = recipe.needs_ready, recipe.needs_oldest

    def __repr__(self) -> str:
        return f"<Scheduler {self.policy.name!r} at slot {self.slot} of {self.link!r}>"

    def __getstate__(self) -> dict[str, Any]:
        """A station holds addresses, which are of no use in a copy."""
        kept = {k: v for k, v in vars(self).items() if k not in ("_picker", "_records")}
        return kept | {"_records": self._knowledge()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._records = Records(self.recipe.setting)
        self._recall(state["_records"])

    @functools.cached_property
    def _picker(self) -> "Picker":
        from .optimum.pickers import make_picker

        return make_picker(self.recipe.setting, self.recipe.horizon, self.recipe.table)

    @property
    def link(self) -> Downlink:
        """The downlink that it believes in."""
        return self.recipe.setting.link

    @property
    def slot(self) -> int:
        """The slot that the next call of `choose` or `choose_users` decides. The first is 0."""
        return self._records.slot

    @property
    def rate_indices(self) -> tuple[int, ...]:
        """For each user of the last choice, the place of its rate among its channel's `rates`."""
        return self._records.rates

    def choose(self, ready: ArrayLike | None = None, *, oldest: ArrayLike | None = None) -> Any:
        """Return the user to serve, where K is 1. Each call is one slot, and takes it as served.

        `ready` and `oldest` are as in `choose_users`. If it serves nobody, it returns None.
        """
        if self.K > 1:
            raise InputError(
                f"this scheduler serves K={self.K} users in a slot: call choose_users()"
            )
        users = self.choose_users(ready, oldest=oldest)
        return users[0] if users else None

    def choose_users(
        self, ready: ArrayLike | None = None, *, oldest: ArrayLike | None = None
    ) -> tuple[int, ...]:
        """Return the K users to serve. Each call is one slot, and takes them as served.

        Args:
            ready: How many packets each user has ready to send. It is needed on a link with
                arrivals. Users with none are passed over, as are those whose window is full and
                those not worth the cost, so fewer than K may be served.
            oldest: How many slots ago each user's oldest ready packet arrived. The policies for
                deadlines and ages need it, and so does a score that reads it.
        """
        if ready is None and self._needs_ready:
            raise InputError(
                "this scheduler serves queues: give it the number of packets that each user has "
                "ready, as in choose_users(ready=[2, 0, 1])"
            )
        if oldest is None and self._needs_oldest:
            raise InputError(
                f"policy {self.policy.name!r} reads the age of each user's oldest packet: give "
                "them too, as in choose_users(ready, oldest=[3, 0, 1])"
            )
        if self._compiled:
            return self._records.choose(ready, oldest)
        return self._plan(ready, oldest) if self.policy.optimises else self._draw(ready, oldest)

    def _plan(self, ready: ArrayLike | None, oldest: ArrayLike | None) -> tuple[int, ...]:
        if self.slot >= self.recipe.horizon:
            raise InputError(
                f"this scheduler is optimal for a horizon of {self.recipe.horizon} slots, which "
                "are over: make one with a longer horizon, or with horizon=inf"
            )
        if ready is not None:
            raise InputError("policy 'optimal' plans for full queues, and takes no `ready`")
        if (users := self._picker.pick(self._records)) is None:
            self.fallbacks += 1
            return self._records.choose(None, oldest)
        self._records.send(users)
        return users

    def _draw(self, ready: ArrayLike | None, oldest: ArrayLike | None) -> tuple[int, ...]:
        """A draw depends on the seed and the slot alone, so a saved scheduler can go on."""
        self._records.choose(ready, oldest, what=0)
        left, users = self._records.station.sendable.nonzero()[0].tolist(), list[int]()
        while left and len(users) < self.K:
            words = b"%d %d" % (self._seed, self.slot) + b"+" * len(users)
            draw = int.from_bytes(hashlib.blake2b(words, digest_size=8).digest(), "little")
            users.append(left.pop(draw % len(left)))
        self._records.send(users)
        return tuple(users)

    def feedback(self, user: int, slot: int, ack: bool) -> bool:
        """Take an ACK or a NACK. Feedback may come late, in any order, twice, or never.

        Args:
            user: The user that the packet was sent to.
            slot: The slot in which it was sent: the number of choices before its own.
            ack: Whether it got through.

        Returns:
            False if it changes nothing: it is a duplicate, or newer feedback has outdated it.

        Raises:
            InputError: If no such packet was sent. The scheduler is then as it was.
        """
        if type(user) is type(slot) is int and type(ack) is bool and 0 <= user < self.N:
            return self._records.hear(user, slot, ack)
        check_feedback(self.N, user, slot, ack)
        return self._records.hear(int(user), _whole_slot(slot), bool(ack))

    def report(self, user: int, slot: int, state: int) -> bool:
        """Take a user's report of its channel. Reports may come late, in any order, or never.

        Args:
            user: The user that reports.
            slot: The slot that the report is about.
            state: Its channel's state then, counted from 0. With p and r, 0 is OFF and 1 is ON.

        Returns:
            False if newer evidence has outdated it.
        """
        check_feedback(self.N, user, slot, False)
        link = self.recipe.setting.link
        if not link.report_period[int(user)]:
            raise InputError(f"user {user} sends no reports: give the link a report_period")
        chain = link.channel[int(user)]
        state = parse_count(state, "state", 0, chain.states - 1 if chain else 1)
        return self._records.report(int(user), _whole_slot(slot), state)

    def fresh(self, *, seed: int | None = None) -> Self:
        """Return a scheduler like this one at slot 0, without solving anything again.

        A `seed` takes the place of the one that it was made with.
        """
        recipe = self.recipe
        return self.following(recipe if seed is None else replace(recipe, seed=parse_seed(seed)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scheduler and all it has heard to the file `path`, whole or not at all."""
        setting, policy = self.recipe.setting, self.policy
        header = {
            "link": link_arguments(setting.link),
            "policy": policy.name,
            "tempered": policy.tempered,
            "edition": policy.edition,
            "parameters": dict(policy.parameters),
            "rest_below": str(policy.rest_below),
            "horizon": str(self.recipe.horizon),
            "discount": setting.discount,
            "cost": setting.cost,
            "objective": setting.objective.name,
            "weights": setting.weights,
            "seed": self.recipe.seed,
            "drawing_seed": self._seed,
            "fallbacks": self.fallbacks,
        }
        parts = self._knowledge() | {"table": self.recipe.table}
        if policy.custom:
            from .saving.score_table import tabulate_score

            parts["score"] = tabulate_score(setting, policy)
        elif policy != named_policy(header):
            raise InputError("only a named policy, or one from custom_policy, can be saved")
        write_archive(as_path(path), header, parts)

    def _knowledge(self) -> dict[str, Arrays]:
        return {"records": station_data(self._records)}

    def _recall(self, parts: Mapping[str, Arrays]) -> None:
        """Go on from `_knowledge`. Raises `ValueError` for data that does not fit the link."""
        restore_station(self._records, parts["records"])


def named_policy(header: Mapping[str, Any]) -> Policy | None:
    """Return the built-in policy that a file's header describes, as it was defined then."""
    if (policy := POLICIES.get(str(header["policy"]))) is None:
        return None
    # A file that does not say so was saved by the plain index, and goes on by that.
    tempered = policy.tempered and bool(header.get("tempered"))
    edition = min(policy.edition, parse_count(header.get("edition", 1), "edition", 1, 2**31))
    if edition < header.get("edition", 1):
        raise InputError(f"its policy {policy.name!r} needs a newer arqcube")
    policy = replace(policy, tempered=tempered, edition=edition)
    if policy.without_delay and policy.without_delay.name == policy.name:
        policy = replace(policy, without_delay=replace(policy.without_delay, edition=edition))
    return policy.with_parameters(**header.get("parameters", {}))


def parse_seed(seed: object) -> int | None:
    return None if seed is None else parse_count(seed, "seed", 0, 2**63 - 1)


def _whole_slot(slot: float) -> int:
    if slot != int(slot):
        raise InputError(f"slot must be a whole number of slots, not {show(slot)}")
    return int(slot)
