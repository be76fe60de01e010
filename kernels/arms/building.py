"""Arms for clean and noisy channels, cut from above or from below.

A state is a window of `windows.py` and its anchor, the belief about the window's oldest slot.

From above, an anchor off the grid is replaced by a lottery over its neighbours with the same mean.
That tells the station more than it knows. From below, the anchor is an interval that holds the true
belief, and is rounded outward. docs/arms.md has both proofs.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..model.channels.on_off import Channels, make_channels
from ..model.users.user import User
from .arm import ABOVE, Arm
from .cuts import Timing
from .grids import SAME, belief_grid, on_grid, ratio, stepped
from .windows import NACK, PADDING, Feedback, Windows, list_windows

_FOLLOWED_STARTS = 4  # a grid holds the beliefs that follow this many different starts


def channel_of(user: User) -> Channels:
    return make_channels(user.p, user.r, user.success_on, user.success_off)


def cut_arm(
    user: User,
    timing: Timing,
    side: int,
    points: int,
    most: int,
    *,
    block: int = 1,
    faded: float = 1e-4,
    starts: Sequence[float] = (),
) -> Arm | None:
    """Return an arm that bounds a user from one side, or None if it has over `most` entries.

    Args:
        user: Its delay law counts through `timing` alone.
        timing: The law, cut by `sooner` for `ABOVE` and by `later` for `BELOW`. With a stride, the
            arm sees only the first slot of each stride. From below, a user with a window needs
            the timing of `holding`.
        side: `ABOVE` or `BELOW`.
        points: About how many beliefs the grid holds.
        most: The most entries of the table.
        block: As in `Feedback`, from above only.
        faded: As in `belief_grid`, from above only.
        starts: From above, beliefs that are equally likely in slot 0, in place of the user's.
    """
    assert side == ABOVE or block == 1, "feedback for free bounds nothing from below"
    channel = stepped(channel_of(user), timing.stride)
    windows = list_windows(feedback_of(user, timing, side, block), most // 4)
    if windows is None:
        return None
    if side != ABOVE:
        grid = belief_grid(channel, points, 0.0, [_start(user)])
        rounding = _outward(grid, rising=bool(channel.memory >= 0))
        return _explore(channel, windows, _start(user), rounding, most)
    starts = starts or [_start(user)]
    followed = sorted(set(starts))
    grid = belief_grid(channel, points, faded, followed * (len(followed) <= _FOLLOWED_STARTS))
    if 2 * len(grid) * len(windows.row) > most:
        return None
    return _reachable(grid_arm(channel, windows, grid, starts))


def feedback_of(user: User, timing: Timing, side: int, block: int = 1) -> Feedback:
    """Return how a cut arm hears.

    From above, an arm that awaits fewer packets than the user does is safe, so a block's free
    feedback must not count. From below, it must await each for as long as the user may.
    """
    newest_only = side != ABOVE or not user.noisy
    if user.window is None or block > 1:
        return Feedback(timing, newest_only, block)
    return Feedback(timing, newest_only, 1, user.window, user.timeout if side == ABOVE else None)


def _start(user: User) -> float:
    return float(channel_of(user).steady) if user.start is None else user.start


def _transfer(channel: Channels, marks: Ints) -> Floats:
    """Return P(the bits of some marks, and the state after them | their first state)."""
    step = np.array([[1 - channel.r, channel.r], [1 - channel.p, channel.p]])
    success = np.array([channel.success_off, channel.success_on])
    likelihood = np.array([[1, 1], [1, 1], 1 - success, success, [1, 1]])  # by mark
    factors = likelihood[:, :, None] * step
    factors[PADDING] = np.eye(2)
    product = np.tile(np.eye(2), (len(marks), 1, 1))
    for column in marks.T:
        product = (product[:, :, :, None] * factors[column, None]).sum(axis=2)
    return product


def _filtered(transfer: Floats, beliefs: Floats) -> tuple[Floats, Floats]:
    """Return the chance of the bits of some marks, and the belief about the slot after them."""
    off = (1 - beliefs) * transfer[..., 0, 0] + beliefs * transfer[..., 1, 0]
    on = (1 - beliefs) * transfer[..., 0, 1] + beliefs * transfer[..., 1, 1]
    return off + on, ratio(on, off + on)


def grid_arm(channel: Channels, windows: Windows, grid: Floats, starts: Sequence[float]) -> Arm:
    """Return the arm from above that has a state for each belief of a grid and each window.

    Anchors go by their distance from the steady state, and windows by falling length. So a state
    comes after those that it drifts to while nothing is heard.
    """
    order = np.argsort(np.abs(grid - channel.steady), kind="stable")
    rank, anchors, count = np.argsort(order), grid[order, None], len(windows.phase)
    likelihood, belief = _filtered(_transfer(channel, windows.marks), anchors)
    bits, moved = _filtered(_transfer(channel, windows.departures), anchors)
    points, shares = on_grid(grid, moved)
    target = (rank[points] * count)[:, windows.leaving] + windows.target[:, None]
    chance = (bits[..., None] * shares)[:, windows.leaving] * windows.chance[:, None]
    if (windows.marks >= NACK).any():  # the bits inside a window tilt the lottery, by Bayes' rule
        chance = ratio(chance * likelihood.ravel()[target], likelihood[:, windows.row // 2, None])
    kept = chance > 0
    ends = np.cumsum(kept[..., 0].astype(np.int64) + kept[..., 1]).reshape(len(grid), -1)
    last = np.flatnonzero(np.diff(windows.row, append=-1))
    points, shares = on_grid(grid, np.array(starts))
    start = np.bincount((rank[points] * count + windows.empty).ravel(), shares.ravel(), belief.size)
    return Arm(
        np.append(0, ends[:, last]).astype(np.uint32),
        target[kept].astype(np.uint32),
        chance[kept],
        (channel.success(belief) * ~windows.full).ravel(),
        belief.ravel(),
        np.tile(windows.phase, len(grid)),
        np.tile(windows.pattern, len(grid)),
        start / len(starts),
        np.repeat(anchors, count),
    )


def _reachable(arm: Arm) -> Arm:
    """Return an arm without the states that its start cannot lead to."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    targets = np.append(arm.target, np.flatnonzero(arm.start))  # an extra state leads to the start
    links = np.ones(len(targets)), targets, np.append(arm.first[::2], len(targets))
    graph = csr_array(links, (arm.states + 1,) * 2)
    kept = np.zeros(arm.states, dtype=np.bool_)
    kept[breadth_first_order(graph, arm.states, return_predecessors=False)[1:]] = True
    rows, lengths = np.repeat(kept, 2), np.diff(arm.first)
    entries = np.repeat(rows, lengths)
    by_state = ("reward", "belief", "phase", "pattern", "start", "anchor")
    return Arm(
        first=np.append(0, np.cumsum(lengths[rows], dtype=np.int64)).astype(np.uint32),
        target=(np.cumsum(kept) - 1)[arm.target[entries]].astype(np.uint32),
        chance=arm.chance[entries],
        **{name: getattr(arm, name)[kept] for name in by_state},
    )


def _outward(grid: Floats, rising: bool) -> Callable[[Floats], Floats]:
    """Return a rounding of intervals. Where p >= r, only the lower end matters."""

    def rounded(ends: Floats) -> Floats:
        low = grid[np.searchsorted(grid, ends[0] + SAME) - 1]
        return np.array([low, low if rising else grid[np.searchsorted(grid, ends[1] - SAME)]])

    return rounded


def _explore(
    channel: Channels,
    windows: Windows,
    start: float,
    rounded: Callable[[Floats], Floats],
    most: int,
) -> Arm | None:
    """Return the states that the start leads to, slot by slot. An anchor is a pair of ends."""
    inside, leaving = _transfer(channel, windows.marks), _transfer(channel, windows.departures)
    heard = np.logical_or.accumulate(windows.departures >= NACK, axis=1)
    since = (heard & (windows.departures != PADDING)).sum(axis=1)  # slots from the bit on
    anything = channel.advance([[0.0], [1.0]], since)
    first = np.searchsorted(windows.row, 2 * np.arange(len(windows.phase) + 1))
    ends, window = rounded(np.full((2, 1), start)), np.array([windows.empty])
    numbers = dict.fromkeys(_keys(ends, window), 0)
    layers, moves, done, entries = [(ends, window)], [], 0, 0
    while len(window):
        counts = first[window + 1] - first[window]
        if (entries := entries + int(counts.sum())) > most:
            return None
        source = np.repeat(np.arange(len(window)), counts)
        outcome = np.arange(len(source)) + (first[window] - np.cumsum(counts) + counts)[source]
        bits, moved = _filtered(leaving[windows.leaving[outcome]], ends[:, source])
        bits *= _filtered(inside[windows.target[outcome]], moved)[0]
        bits = ratio(bits, _filtered(inside[window], ends)[0][:, source]) * windows.chance[outcome]
        # An ACK and a NACK each get their least chance. What is left over forgets the belief.
        chance = np.column_stack([bits.min(axis=0), np.abs(bits[1] - bits[0]) / 2])
        chance[:, 1] *= since[windows.leaving[outcome]] > 0
        which, forgets = np.nonzero(chance)
        vague = anything[:, windows.leaving[outcome[which]]]
        ends = rounded(np.sort(np.where(forgets, vague, moved[:, which]), axis=0))
        row = 2 * (done + source[which]) + windows.row[outcome[which]] % 2
        done, window = len(numbers), windows.target[outcome[which]]
        target = np.array([numbers.setdefault(key, len(numbers)) for key in _keys(ends, window)])
        moves.append((row, target, chance[which, forgets]))
        found, example = np.unique(target, return_index=True)
        ends, window = ends[:, example[found >= done]], window[example[found >= done]]
        layers.append((ends, window))
    row, target, chance = map(np.concatenate, zip(*moves, strict=True))
    ends, window = (np.concatenate(parts, axis=-1) for parts in zip(*layers, strict=True))
    belief = _filtered(inside[window], ends)[1].min(axis=0)
    return Arm(
        np.searchsorted(row, np.arange(2 * len(window) + 1)).astype(np.uint32),
        target.astype(np.uint32),
        chance,
        channel.success(belief) * ~windows.full[window],
        belief,
        windows.phase[window],
        windows.pattern[window],
        1.0 * (np.arange(len(window)) == 0),
        ends[0],
    )


def _keys(ends: Floats, window: Ints) -> list[tuple[int, int, int]]:
    low, high = np.rint(ends / SAME).astype(np.int64).tolist()
    return list(zip(low, high, window.tolist(), strict=True))
