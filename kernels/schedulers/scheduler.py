"""Any policy that a station can follow, as an object that can be driven and saved."""

import functools
import operator
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.channels.on_off import PARAMETERS
from ..model.downlink import Downlink
from ..model.features import Feature
from ..model.parsing import parse_count, show
from ..policies.catalog import POLICIES
from ..policies.policy import Factor, Policy
from .archive import as_path, write_archive
from .greedy_queue import check_feedback
from .records import Arrays, Offer, Records

if TYPE_CHECKING:
    from .rules import Picker


@dataclass(frozen=True)
class Recipe:
    """All of a scheduler that does not change as it runs. `seed` is None for a fresh one."""

    link: Downlink
    policy: Policy
    horizon: float
    weights: tuple[float, ...] | None
    seed: int | None
    table: Arrays
    discount: float = 1.0


class Scheduler:
    """Says whom to serve, slot by slot. Get one from `make_scheduler` or `load_scheduler`.

    Args:
        recipe: What those two functions have prepared.

    Attributes:
        N: The number of users.
        K: How many of them it serves in a slot.
        policy: The `Policy` that it follows.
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
        self._recipe, self.policy, self.fallbacks = recipe, recipe.policy, 0
        self.N, self.K = recipe.link.N, recipe.link.K
        self._seed = secrets.randbits(63) if recipe.seed is None else recipe.seed
        self._needs_ready = bool(recipe.link.arrival) or Feature.QUEUE_SCORE in self.policy.features
        picker, fair = self._picker, self.policy.factor == Factor.FAIR
        self._records = Records(
            recipe.link, filters=picker.filters, oldest=picker.oldest, fair=fair
        )

    def __repr__(self) -> str:
        return f"<Scheduler {self.policy.name!r} at slot {self.slot} of {self.link!r}>"

    def __getstate__(self) -> dict[str, Any]:
        """A picker may hold the address of compiled code, which is of no use in another process."""
        return {k: v for k, v in vars(self).items() if k not in ("_picker", "_greedy")}

    @functools.cached_property
    def _picker(self) -> "Picker":
        return self._make_picker(self.policy)

    @functools.cached_property
    def _greedy(self) -> "Picker":
        return self._make_picker(POLICIES["greedy"])

    def _make_picker(self, policy: Policy) -> "Picker":
        from .rules import make_picker

        recipe = self._recipe
        return make_picker(
            recipe.link, recipe.weights, recipe.discount, recipe.horizon, policy, recipe.table
        )

    @property
    def link(self) -> Downlink:
        """The downlink that it believes in."""
        return self._recipe.link

    @property
    def slot(self) -> int:
        """The slot that the next call of `choose` or `choose_users` decides. The first is 0."""
        return self._records.slot

    def choose(self, ready: ArrayLike | None = None, *, oldest: ArrayLike | None = None) -> Any:
        """Return the user to serve, where K is 1. Each call is one slot, and takes it as served.

        `ready` and `oldest` are as in `choose_users`. If no packet is ready, it returns None.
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
                arrivals. Users with none are passed over, so fewer than K may be served.
            oldest: How many slots ago each user's oldest ready packet arrived. Only a score of
                your own that asks for it needs it.
        """
        if self.policy.optimises and self.slot >= self._recipe.horizon:
            raise InputError(
                f"this scheduler is optimal for a horizon of {self._recipe.horizon} slots, which "
                "are over: make one with a longer horizon, or with horizon=inf"
            )
        offer = self._offer(ready, oldest)
        if (users := self._picker.pick(self._records, offer)) is None:
            users, self.fallbacks = self._greedy.pick(self._records, offer), self.fallbacks + 1
            assert users is not None
        self._records.send(users)
        return users

    def _offer(self, ready: ArrayLike | None, oldest: ArrayLike | None) -> Offer:
        if ready is None and self._needs_ready:
            raise InputError(
                "this scheduler serves queues: give it the number of packets that each user has "
                "ready, as in choose_users(ready=[2, 0, 1])"
            )
        if ready is not None and self.policy.optimises:
            raise InputError("policy 'optimal' plans for full queues, and takes no `ready`")
        return Offer(self._seed, _counts(ready, "ready", self.N), _counts(oldest, "oldest", self.N))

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
        check_feedback(self.N, user, slot, ack)
        if slot != int(slot):
            raise InputError(f"slot must be a whole number of slots, not {show(slot)}")
        return self._records.hear(int(user), int(slot), bool(ack))

    def fresh(self, *, seed: int | None = None) -> Self:
        """Return a scheduler like this one at slot 0, without solving anything again.

        A `seed` takes the place of the one that it was made with.
        """
        recipe = self._recipe
        return self.following(recipe if seed is None else replace(recipe, seed=parse_seed(seed)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scheduler and all it has heard to the file `path`, whole or not at all."""
        recipe = self._recipe
        header = {
            "link": link_arguments(recipe.link),
            "policy": self.policy.name,
            "tempered": self.policy.tempered,
            "horizon": str(recipe.horizon),
            "discount": recipe.discount,
            "weights": recipe.weights,
            "seed": recipe.seed,
            "drawing_seed": self._seed,
            "fallbacks": self.fallbacks,
        }
        write_archive(as_path(path), header, self._parts())

    def _parts(self) -> dict[str, Arrays]:
        parts = {"records": self._records.arrays(), "table": self._recipe.table}
        named = POLICIES.get(self.policy.name)
        if self.policy.custom:
            from .score_table import tabulate_score

            parts["score"] = tabulate_score(self.link, self.policy)
        elif not named or self.policy != replace(named, tempered=self.policy.tempered):
            raise InputError("only a named policy, or one from custom_policy, can be saved")
        return parts

    def _restore(self, header: Mapping[str, Any], parts: Mapping[str, Arrays]) -> None:
        """Go on from what `save` wrote. Raises `ValueError` for data that does not fit the link."""
        self._seed, self.fallbacks = int(header["drawing_seed"]), int(header["fallbacks"])
        self._records.restore(parts["records"])


def link_arguments(link: Downlink) -> dict[str, Any]:
    """Return plain data from which `Downlink` makes the link again."""
    channel = {each.name: getattr(link, each.name) for each in PARAMETERS}
    return channel | {"N": link.N, "delay": link.delay.spec, "start": link.start} | link.keywords


def parse_seed(seed: object) -> int | None:
    return None if seed is None else parse_count(seed, "seed", 0, 2**63 - 1)


def _counts(given: Any, field: str, N: int) -> list[int] | None:
    if given is None:
        return None
    try:
        counts = list(map(operator.index, given))
    except TypeError:
        counts = []
    if isinstance(given, Mapping) or len(counts) != N or min(counts) < 0 or max(counts) >= 2**63:
        raise InputError(
            f"{field} must list an integer of 0 or more for each of N={N} users, not {show(given)}"
        )
    return counts
