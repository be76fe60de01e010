"""Any policy that a station can follow, as an object that can be driven, saved and loaded.

A saved scheduler is a NumPy .npz archive of plain arrays. `header` holds JSON, and `checksum` the
SHA-256 of all the others. The rest are `records.*`, and `table.*` for the optimum or `score.*` for
a user's score. Loading runs no code from the file.
"""

import functools
import hashlib
import json
import math
import os
import secrets
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files import replacing
from ..model.channel import PARAMETERS
from ..model.downlink import Downlink, parse_weights
from ..model.parsing import parse_count, parse_horizon, show
from ..model.problem import as_problem, scaled_problem
from ..policies.catalog import POLICIES, PolicyLike, get_policy
from ..policies.policy import Policy
from ..solvers.request import DEFAULT_MAX_STATES, DEFAULT_TOLERANCE, Settings
from .greedy_queue import check_feedback
from .records import Arrays, Records

if TYPE_CHECKING:
    from .rules import Picker

_FORMAT, _VERSION = "arqcube scheduler", 1


@dataclass(frozen=True)
class Recipe:
    """All of a scheduler that does not change as it runs. `seed` is None for a fresh one."""

    link: Downlink
    policy: Policy
    horizon: float
    weights: tuple[float, ...] | None
    seed: int | None
    table: Arrays


class Scheduler:
    """Says whom to serve, slot by slot. Get one from `make_scheduler` or `load_scheduler`.

    Args:
        recipe: What those two functions have prepared.

    Attributes:
        link: The downlink that it believes in.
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
        self._recipe, self.link, self.policy, self.fallbacks = recipe, recipe.link, recipe.policy, 0
        self._seed = secrets.randbits(63) if recipe.seed is None else recipe.seed
        picker = self._picker
        self._records = Records(recipe.link, filters=picker.filters, oldest=picker.oldest)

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

        return make_picker(self.link, self._recipe.weights, policy, self._seed, self._recipe.table)

    @property
    def slot(self) -> int:
        """The slot that the next call of `choose` decides. The first is 0."""
        return self._records.slot

    def choose(self) -> int:
        """Return the user to serve. Each call is one slot, and takes that user as served."""
        if self.policy.optimises and self.slot >= self._recipe.horizon:
            raise InputError(
                f"this scheduler is optimal for a horizon of {self._recipe.horizon} slots, which "
                "are over: make one with a longer horizon, or with horizon=inf"
            )
        if (user := self._picker.pick(self._records)) is None:
            user, self.fallbacks = self._greedy.pick(self._records), self.fallbacks + 1
            assert user is not None
        self._records.send(user)
        return user

    def feedback(self, user: int, slot: int, ack: bool) -> bool:
        """Take an ACK or a NACK. Feedback may come late, in any order, twice, or never.

        Args:
            user: The user that the packet was sent to.
            slot: The slot in which it was sent: the number of calls of `choose` before its own.
            ack: Whether it got through.

        Returns:
            False if it changes nothing: it is a duplicate, or newer feedback has outdated it.

        Raises:
            InputError: If no such packet was sent. The scheduler is then as it was.
        """
        check_feedback(self.link.N, user, slot, ack)
        if slot != int(slot):
            raise InputError(f"slot must be a whole number of slots, not {show(slot)}")
        return self._records.hear(int(user), int(slot), bool(ack))

    def fresh(self) -> "Scheduler":
        """Return a scheduler like this one at slot 0, without solving anything again."""
        return Scheduler(self._recipe)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scheduler and all it has heard to the file `path`, whole or not at all."""
        recipe, link = self._recipe, self.link
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            "link": {each.name: getattr(link, each.name) for each in PARAMETERS}
            | {"delay": link.delay.spec, "start": link.start},
            "policy": self.policy.name,
            "horizon": str(recipe.horizon),
            "weights": recipe.weights,
            "seed": recipe.seed,
            "drawing_seed": self._seed,
            "fallbacks": self.fallbacks,
        }
        parts = {"records": self._records.arrays(), "table": recipe.table}
        if self.policy.custom:
            from .score_table import tabulate_score

            parts["score"] = tabulate_score(link, self.policy)
        elif self.policy != POLICIES.get(self.policy.name):
            raise InputError("only a named policy, or one from custom_policy, can be saved")
        arrays = {f"{part}.{name}": x for part, some in parts.items() for name, x in some.items()}
        arrays["header"] = np.array(json.dumps(header).encode())
        with replacing(_as_path(path)) as draft, draft.open("wb") as file:
            np.savez_compressed(file, checksum=_checksum(arrays), **arrays)  # type: ignore[arg-type]


def make_scheduler(
    link: Downlink,
    policy: PolicyLike,
    horizon: float | str = math.inf,
    *,
    weights: ArrayLike | None = None,
    seed: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_states: int = DEFAULT_MAX_STATES,
) -> Scheduler:
    """Return a policy as an object with `choose()` and `feedback(user, slot, ack)`.

    It makes the choices that `evaluate` assumes, on clean and on noisy links.

    Args:
        link: The downlink that the scheduler believes in.
        policy: The name of any policy but `genie`, or a score function as for `custom_policy`.
        horizon: The number of slots that `optimal` plans for, or `inf` for the long run. Other
            policies do not depend on it.
        weights: What a packet to each user is worth; by default 1.
        seed: The seed of the policy `random`. By default each scheduler draws its own.
        tolerance: How much throughput `optimal` may give away in the long run.
        max_states: The most states that `optimal` may list.

    Returns:
        A `Scheduler` at slot 0.

    >>> scheduler = make_scheduler(Downlink(0.95, 0.02, N=4, delay=3), "optimal", horizon=9)
    >>> [scheduler.choose() for slot in range(2)]
    [0, 1]
    """
    as_problem(link)
    chosen, slots, parsed = (
        get_policy(policy),
        parse_horizon(horizon),
        parse_weights(weights, link.N),
    )
    settings = Settings(tolerance=tolerance, max_states=max_states)
    seed = None if seed is None else parse_count(seed, "seed", 0, 2**63 - 1)
    if not chosen.followable:
        raise InputError(
            f"policy {chosen.name!r} has no scheduler: it needs more than a station hears"
        )
    if link.noisy and chosen.needs_clean:
        raise InputError(
            f"policy {chosen.name!r} cannot run on noisy channels: {chosen.needs_clean}"
        )
    table: Arrays = {}
    if chosen.optimises:
        from .solutions import warn_of_shortfall

        table = _optimal_table(link, slots, parsed, settings)
        warn_of_shortfall(float(table["shortfall"]), settings)
    return Scheduler(Recipe(link, chosen, slots, parsed, seed, table))


@functools.lru_cache(maxsize=2)  # a factory asks for the same one in every run
def _optimal_table(
    link: Downlink, horizon: float, weights: tuple[float, ...] | None, settings: Settings
) -> Arrays:
    from .rules import optimal_table

    problem, factor = scaled_problem(link, weights)
    return optimal_table(problem, horizon, settings, factor)


def load_scheduler(path: str | os.PathLike[str], policy: PolicyLike | None = None) -> Scheduler:
    """Read a scheduler that `Scheduler.save` wrote. No code in the file is ever run.

    Args:
        path: The file.
        policy: The score function that the scheduler was made with. It is needed only where the
            file cannot list all of the score's values, as on noisy links.

    Returns:
        The `Scheduler`, at the slot at which it was saved, with all that it had heard.

    Raises:
        InputError: If the file is missing, damaged, or not a scheduler.

    >>> scheduler = make_scheduler(Downlink(0.9, 0.1, N=3), "round_robin")
    >>> scheduler.choose()
    0
    >>> scheduler.save("mine.npz")
    >>> load_scheduler("mine.npz").choose()
    1
    """
    file, given = _as_path(path), None if policy is None else get_policy(policy)
    header, parts = _read(file)
    try:
        link = Downlink(**header["link"])
        chosen = _saved_policy(link, str(header["policy"]), parts.get("score"), given)
        horizon, weights = (
            parse_horizon(header["horizon"]),
            parse_weights(header["weights"], link.N),
        )
        seed = int(header["drawing_seed"])
        recipe = Recipe(link, chosen, horizon, weights, seed, parts.get("table", {}))
        scheduler = Scheduler(recipe)
        scheduler._recipe = replace(recipe, seed=None if header["seed"] is None else seed)
        scheduler._records.restore(parts["records"])
        scheduler.fallbacks = int(header["fallbacks"])
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None
    return scheduler


def _saved_policy(link: Downlink, name: str, score: Arrays | None, given: Policy | None) -> Policy:
    if score is None:
        if given is not None and given != POLICIES.get(name):
            raise InputError(f"it was saved with policy {name!r}, not {given.name!r}")
        return get_policy(name)
    from .score_table import is_same_score, tabulate_score, tabulated_policy

    if given is None and not score["whole"]:
        raise InputError(
            f"the score {name!r} has too many values on this link for a file to list them, and a "
            "file never holds code. Give the function again: load_scheduler(path, policy=score)"
        )
    if given is None:
        return tabulated_policy(score, name)
    if not (given.custom and is_same_score(score, tabulate_score(link, given))):
        raise InputError(f"policy {given.name!r} is not the score {name!r} that it was saved with")
    return given


def _as_path(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not {show(path)}")
    return os.fspath(path)


def _checksum(arrays: Arrays) -> Any:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return np.array(digest.hexdigest().encode())


def _read(path: str) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return a file's header, and its arrays by part and name."""
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            ours, version = header["format"] == _FORMAT, header["version"]
            arrays = dict(archive) if ours and version == _VERSION else {}
        intact = arrays and arrays.pop("checksum") == _checksum(arrays)
    except Exception:  # zipfile, zlib, NumPy and json each have several for bytes that are amiss
        raise InputError(f"{path} is damaged, or is not a scheduler that arqcube saved") from None
    if not ours:
        raise InputError(f"{path} is not a scheduler that arqcube saved")
    if version != _VERSION:
        raise InputError(f"{path} has format {show(version)}, which needs a newer arqcube")
    if not intact:
        raise InputError(f"{path} is damaged: its content does not match its checksum")
    parts: dict[str, dict[str, Any]] = {}
    for key, array in arrays.items():
        part, _, name = key.partition(".")
        parts.setdefault(part, {})[name] = array
    return header, parts
