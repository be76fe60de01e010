"""What the capacity functions ask of a downlink."""

import inspect
from itertools import permutations
from typing import Any

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.errors import InputError
from ...kernels.model.channels.on_off import PARAMETERS, Channels, make_channels
from ...kernels.model.delay import DelayLaw
from ...kernels.model.downlink import Downlink
from ...kernels.model.features import Feature, Features, require
from ...kernels.model.parsing import show

MAX_LISTED_USERS = 3
NOISE_ONLY: Features = frozenset(
    {Feature.NOISE}
)  # all that the closed forms add to the paper's cell


def steady_link(link: Downlink, what: str, supports: Features = NOISE_ONLY) -> Downlink:
    """Return the link from its steady state. Refuse it if `what` does not support it."""
    if not isinstance(link, Downlink):
        raise InputError(f"link must be a Downlink, not {show(link)}")
    advice = "max_load" if link.arrival else "class_region, or evaluate 'optimal' at horizon=inf"
    require(what, link.features, supports, f"use {advice}")
    if link.start is None:
        return link
    if any(abs(p - r) == 1 for p, r in zip(link.p, link.r, strict=True)):
        raise InputError(
            "capacity is defined from the steady state, but a channel with |p - r| = 1 "
            f"never forgets start={show(list(link.start))}"
        )
    return link_of(channels_of(link), link.N, link.delay, link.K)


def link_of(channels: Channels, N: int, delay: DelayLaw, K: int = 1) -> Downlink:
    """Return a downlink from the steady state, given one channel or one for each user."""
    given: dict[str, Any] = {
        x.name: np.resize(values, N)
        for x, values in zip(PARAMETERS, channels, strict=True)
        if (values != x.default).any()
    }
    if unknown := given.keys() - inspect.signature(Downlink).parameters.keys():
        raise InputError(f"a Downlink cannot have {' or '.join(sorted(unknown))}")
    return Downlink(N=N, delay=delay, K=K, **given)


def channels_of(link: Downlink) -> Channels:
    """Return the link's channels, with an entry for each user."""
    return make_channels(*(getattr(link, name) for name in Channels._fields))


def rates_alone(link: Downlink) -> Floats:
    """Return each user's long-run rate when it is served in every slot."""
    return channels_of(link).success(np.array(link.steady))


def shared_channel(link: Downlink, what: str) -> Channels:
    """Return the channel that all users have, or refuse because `what` needs one."""
    if not steady_link(link, what).identical:
        unlike = (name for name in Channels._fields if len(set(getattr(link, name))) > 1)
        given = ", ".join(f"{name}={show(list(getattr(link, name)))}" for name in unlike)
        raise InputError(f"{what} needs identical channels, not {given}")
    return channels_of(link).at(0)


def require_clean(link: Downlink, what: str, instead: str) -> None:
    """Refuse a result that rests on feedback revealing the channel's state."""
    if steady_link(link, what).noisy:
        raise InputError(
            f"{what} is proven only where an ACK reveals the channel's state (success_on=1, "
            f"success_off=0), and this link is noisy: {instead}"
        )


def require_listable(N: int, what: str = "a polytope", fewest: int = 1) -> None:
    """Refuse to list the corners of a region with too many users."""
    if not fewest <= N <= MAX_LISTED_USERS:
        raise InputError(f"N must be from {fewest} to {MAX_LISTED_USERS} for {what}, not {N}")


def symmetries(link: Downlink) -> list[tuple[int, ...]]:
    """Return the orders of the users that only swap identical channels."""
    channels = list(zip(*channels_of(link), strict=True))
    return [o for o in permutations(range(link.N)) if [channels[i] for i in o] == channels]
