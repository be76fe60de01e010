"""A model's tables and values: on grids of beliefs, and for the controller read off them."""

import functools

import numpy as np
from numpy.typing import NDArray

from ....arms.grids import lottery, ratio
from ....arrays import Floats, Ints
from .backups import Beliefs, Hidden, back_up_beliefs, back_up_controller
from .designs import Users
from .grids import Grids, make_grids
from .windows import ACK, NACK, NOBODY, Windows, WindowSpec


def _renamed(renamings: Ints, points: int) -> NDArray[np.uint32]:
    axes = renamings.shape[1]
    index = np.arange(points**axes, dtype=np.uint32).reshape((points,) * axes)
    return np.array([index.transpose(np.argsort(old)).ravel() for old in renamings])


class BeliefModel:
    """The values of the model in which every belief lies on a grid. They start at zero."""

    def __init__(
        self, users: Users, spec: WindowSpec, windows: Windows, points: int, swap_cost: float = 0.0
    ) -> None:
        self.users, self.spec, self.windows = users, spec, windows
        axes = spec.tracked
        own = users.at(slice(1 if spec.alike else max(axes, spec.places)))
        self.grids = grids = make_grids(
            own.channels, own.weights, windows.records, spec.timing.stride, points
        )
        user = (np.arange(spec.places)[:, None] + np.arange(axes)) * (not spec.alike)
        likelihood = grids.at_points(grids.likelihood)
        reward = ratio(grids.at_points(grids.reward), likelihood)
        heard = np.isin(windows.records[windows.record], (NACK, ACK)).sum(axis=(1, 2)) > 0
        factors = likelihood[user[windows.place], windows.record][heard]
        rows = [np.ones(points**axes), *(functools.reduce(np.kron, x) for x in factors)]
        self.beliefs = Beliefs(
            user,
            grids.low,
            grids.share,
            grids.chance,
            grids.steady_point,
            points ** np.arange(axes)[::-1].copy(),
            _renamed(windows.renamings, points),
            np.array(rows),
            np.cumsum(heard) * heard,
            _move_rewards(windows, grids, reward, user, swap_cost),
        )
        self.values = np.zeros((len(windows.place), points**axes))
        self.choices = np.zeros(self.values.shape, dtype=np.int8)
        self._room = _room(windows, points**axes)

    def back_up(self, *, first_slots: bool = False) -> Floats:
        """Return the values with one more step to go, NaN where they cannot occur, and choose."""
        fresh, landed, scratch = _rows(self._room, self.windows, first_slots)
        back_up_beliefs(
            self.windows, self.beliefs, self.values, fresh, self.choices, landed, scratch
        )
        return fresh

    def at_start(self, values: Floats) -> Floats:
        """Return the mean of some values over the lottery that the starts lead to."""
        row: Floats = values[self.windows.start]
        for user, start in zip(self.beliefs.user[0], self.users.start, strict=False):
            row = _interpolate(row[None], self.grids.beliefs[user], np.array([start]))
        return row.ravel()

    def start_value(self) -> float:
        return float(self.at_start(self.values)[0])

    def refine(self, coarse: Floats, values: Floats) -> Floats:
        """Interpolate values on coarser grids onto those of this one."""
        finer = []
        for row, place in zip(values, self.windows.place, strict=True):
            for axis, user in enumerate(self.beliefs.user[place]):
                new = self.grids.beliefs[user]
                row = _interpolate(row.reshape(len(new) ** axis, -1), coarse[user], new)
            finer.append(row.ravel())
        return np.array(finer)


def _move_rewards(
    windows: Windows, grids: Grids, reward: Floats, user: Ints, swap_cost: float
) -> Floats:
    served = user[windows.moves.next_place, windows.moves.axis]
    by_point = reward[served, windows.moves.served_record]
    newcomer = by_point[np.arange(len(served)), grids.steady_point[served]] - swap_cost
    return np.where(windows.moves.swaps[:, None], newcomer[:, None], by_point)


def _interpolate(blocks: Floats, grid: Floats, beliefs: Floats) -> Floats:
    """Interpolate along the outermost axis of each row."""
    (low,), (share,) = lottery(grid[None], beliefs[None])
    blocks = blocks.reshape(len(blocks), len(grid), -1)
    mean: Floats = blocks[:, low] * (1 - share[:, None]) + blocks[:, low + 1] * share[:, None]
    return mean.ravel()


def _room(windows: Windows, size: int) -> tuple[Floats, ...]:
    rows = (len(windows.place), len(windows.landing_window), 3)
    return tuple(np.empty((count, size)) for count in rows)


def _rows(room: tuple[Floats, ...], windows: Windows, first_slots: bool) -> tuple[Floats, ...]:
    count = None if first_slots else windows.full
    fresh, landed, scratch = room
    return fresh[:count], landed[:count], scratch


class ControllerModel:
    """What the choices of a `BeliefModel` earn, by the controller's memory and the hidden state.

    The pool is a queue, whose channels are all among the hidden states. With `counted`, a newcomer
    is drawn from it at random, so that only the number of its channels that are ON matters.
    """

    def __init__(self, model: BeliefModel, *, counted: bool) -> None:
        self.model, self.windows = model, model.windows
        self.bits = model.spec.tracked if counted else len(model.users.start)
        self.hidden = _hidden_tables(model, self.bits)
        size = model.values.shape[1] * len(self.hidden.swap_share)
        self.values, self._room = np.zeros((len(model.values), size)), _room(self.windows, size)

    def back_up(self, *, first_slots: bool = False) -> Floats:
        """Return the values with one more step to go, under the model's present choices."""
        fresh, landed, scratch = _rows(self._room, self.windows, first_slots)
        tables = (self.windows, self.model.beliefs, self.hidden)
        back_up_controller(*tables, self.values, fresh, self.model.choices, landed, scratch)
        return fresh

    def start_value(self) -> float:
        pairs = [np.array([1 - on, on]) for on in self.model.users.start]
        chances = _count_law(pairs[self.bits :])
        for pair in reversed(pairs[: self.bits]):
            chances = np.outer(chances, pair).ravel()
        return float((self.model.at_start(self.values) * chances).sum())


Models = tuple[BeliefModel] | tuple[BeliefModel, ControllerModel]


def _count_law(pairs: list[Floats]) -> Floats:
    """Return the law of the number of ONs among channels with given chances of OFF and ON."""
    law = np.ones(1)
    for off, on in pairs:
        law = np.append(law * off, 0) + np.append(0, law * on)
    return law


def _hidden_tables(model: BeliefModel, bits: int) -> Hidden:
    windows, grids, spec = model.windows, model.grids, model.spec
    axes, others, user = spec.tracked, len(model.users.start) - bits, model.beliefs.user
    state = np.arange((others + 1) << bits)
    on = state >> np.arange(axes)[:, None] & 1
    listed = (np.arange(spec.places)[:, None] + np.arange(bits)) % len(grids.rise)
    renamed = np.array(
        [
            state >> axes << axes | (on[old].T << np.arange(axes)).sum(axis=1)
            for old in windows.renamings
        ]
    )
    factors = grids.likelihood[user[windows.place][..., None], windows.record[..., None], on]
    window = np.repeat(np.arange(len(factors)), np.diff(windows.moves.first))
    served, moves = user[windows.moves.next_place, windows.moves.axis], np.arange(len(window))
    reward = ratio(grids.reward, grids.likelihood)[served, windows.moves.served_record]
    likelihood = factors.prod(axis=1)
    leaving = np.where(windows.moves.leaving_axis == NOBODY, 0, windows.moves.leaving_axis)
    renamed_leaving = np.argsort(windows.renamings, axis=1)[windows.moves.renaming, leaving]
    swapped, swap_share = _swaps(state, axes, bits, others)
    moved_on = on[renamed_leaving]
    hidden = Hidden(
        rise=grids.rise[listed],
        recount=_recount(grids.rise[0], others),
        renamed=renamed.astype(np.uint32),
        likelihood=likelihood,
        reward=reward[moves[:, None], on[windows.moves.axis]] * likelihood[window],
        success=grids.success[user[windows.moves.next_place, leaving][:, None], moved_on],
        swapped=swapped,
        swap_share=swap_share,
    )
    return Hidden._make(map(np.ascontiguousarray, hidden))


def _recount(rise: Floats, channels: int) -> Floats:
    """Return the chance of each number of ONs in the next step, by that and the present number."""
    laws = [[np.ones(1)], [np.ones(1)]]
    for some, chance in zip(laws, rise, strict=True):
        for _ in range(channels):
            some.append(np.append(some[-1] * (1 - chance), 0) + np.append(0, some[-1] * chance))
    by_present = [np.convolve(laws[0][channels - on], laws[1][on]) for on in range(channels + 1)]
    return np.transpose(by_present)


def _swaps(state: Ints, axes: int, bits: int, others: int) -> tuple[NDArray[np.uint32], Floats]:
    """Return by axis the states after a swap with an OFF and an ON newcomer, and the odds of ON."""
    axis, newcomer = np.arange(axes)[:, None, None], np.arange(2)[:, None]
    leaver, kept = state >> axis & 1, state & ((1 << axes) - 1) & ~(1 << axis)
    if others:
        pool, share = (
            np.clip((state >> axes) + leaver - newcomer, 0, others),
            (state >> axes) / others,
        )
    else:
        pool, share = (
            state >> axes + 1 | leaver << max(bits - axes - 1, 0),
            1.0 * (state >> axes & 1),
        )
    return (pool << axes | kept | newcomer << axis).astype(np.uint32), share
