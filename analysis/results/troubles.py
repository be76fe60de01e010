"""The cells in which a policy starves someone, or lets queues grow without end."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...kernels.solvers.measures import USER_CLASS
from ...kernels.starvation import STARVED, starvation_note, starved
from .cells import Cells, describe


class Trouble(NamedTuple):
    """One policy's starved or `unstable` settings in some results, with the first as an example."""

    policy: str
    unstable: bool
    victims: tuple[str, ...]
    settings: int
    where: dict[str, Any]
    queues: bool


def troubles_in(cells: Cells, wanted: Mapping[str, Any] | None = None) -> list[Trouble]:
    """Return each policy's troubles, among the settings with the `wanted` values."""
    if not {"min_share", "stable"}.intersection(cells.table.variables):
        return []
    among, found = cells.having(wanted or {}), []
    names = [f"class {name}" for name in cells.coordinates.get(USER_CLASS, ())]
    for policy in cells.policies:
        least, user, shares, stable, classes = (
            cells.variable(name, policy)
            for name in ("min_share", "min_share_user", "class_share", "stable", "class_stable")
        )
        if len(at := np.flatnonzero(among & (least < STARVED))):
            each = (starved(names, shares[x], least[x], user[x]) for x in at[:1000])
            victims = tuple(dict.fromkeys(name for some in each for name in some))
            queues = not np.isnan(cells.variable("offered", policy)[at[0]])
            found.append(Trouble(policy, False, victims, len(at), cells.setting(at[0]), queues))
        if len(at := np.flatnonzero(among & (stable == 0))):
            victims = tuple(np.compress((classes[at] == 0).any(axis=0), names).tolist())
            found.append(
                Trouble(
                    policy, True, victims * (len(names) > 1), len(at), cells.setting(at[0]), True
                )
            )
    return found


def trouble_sentences(troubles: Iterable[Trouble]) -> list[str]:
    """Return a sentence for each policy and sort of trouble, over all parts of some results."""
    joined: dict[tuple[str, bool], Trouble] = {}
    for new in troubles:
        old = joined.setdefault((new.policy, new.unstable), new._replace(settings=0))
        victims = tuple(dict.fromkeys(old.victims + new.victims))
        joined[new.policy, new.unstable] = old._replace(
            victims=victims, settings=old.settings + new.settings
        )
    sentences = []
    for x in joined.values():
        whose = f" of {', '.join(x.victims)}" * bool(x.victims)
        what = f"under {x.policy} the queues{whose} are unstable"
        what = what if x.unstable else starvation_note(x.policy, x.victims, x.queues)
        count = f"{x.settings:,} cells, such as" if x.settings > 1 else "at"
        sentences.append(f"{what} ({count} {describe(x.where)})")
    return sentences
