"""A channel of any number of states, on which a packet goes out at one of several rates."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...errors import InputError
from ..limits import MAX_RATES, MAX_STATES
from ..parsing import (
    as_list,
    canonical,
    check_keys,
    parse_number,
    parse_positive,
    parse_probability,
    show,
)
from .on_off import PARAMETERS, steady_state
from .rayleigh import (
    DEFAULT_STATES,
    RAYLEIGH_KEYS,
    STEEPNESS,
    parse_decibels,
    rayleigh_tables,
    success_chance,
)

_TABLES = ("transitions", "success", "rates", "snr", "thresholds")
_SATURATED = 1e-6  # a chance this near to 1 has too few digits left to tell an SNR
_SUM_SLACK = 1e-3  # rows that were rounded for printing are scaled to sum to 1


@dataclass(frozen=True, init=False, repr=False, eq=False)
class MarkovChannel:
    """A Markov chain of channel states, and the chance that each rate gets through in each.

    A packet earns its rate if it gets through. The chain starts in its steady state.

    Args:
        transitions: `transitions[i][j]` is the chance that state j follows state i.
        success: `success[i][a]` is the chance that a packet at rate a gets through in state i.
        rates: The rates, rising. They may be left out where there is one, of 1.
        snr: Each state's SNR in dB, if it is known.
        thresholds: The SNR in dB at which each rate gets through half of the time, if it is known.

    Attributes:
        steady: The long-run share of slots in each state.

    >>> MarkovChannel([[0.9, 0.1], [0.3, 0.7]], [[0.5, 0.0], [1.0, 0.8]], rates=[1, 2]).steady
    array([0.75, 0.25])
    """

    transitions: Floats
    success: Floats
    rates: Floats
    snr: Floats | None
    thresholds: Floats | None
    steady: Floats

    def __init__(
        self,
        transitions: ArrayLike,
        success: ArrayLike,
        rates: ArrayLike | None = None,
        *,
        snr: ArrayLike | None = None,
        thresholds: ArrayLike | None = None,
    ) -> None:
        moves = _parse_transitions(transitions)
        chances = _parse_success(success, len(moves))
        states, count = chances.shape
        self._hold(
            transitions=moves,
            success=chances,
            rates=_parse_rates(rates, count),
            snr=_parse_levels(snr, "snr", states, "states"),
            thresholds=_parse_levels(thresholds, "thresholds", count, "rates"),
            steady=_single_steady_state(moves),
        )

    def _hold(self, **arrays: Floats | None) -> None:
        for name, array in arrays.items():
            if array is not None:
                array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def rayleigh(
        cls,
        *,
        snr: str | None = None,
        speed: str | None = None,
        carrier: str | None = None,
        doppler: str | None = None,
        slot: str | None = None,
        states: int = DEFAULT_STATES,
        mcs: Sequence[Mapping[str, Any]] | None = None,
    ) -> "MarkovChannel":
        """Cut Rayleigh fading into equally likely states. Quantities are text with their unit.

        Args:
            snr: The mean SNR, in dB.
            speed: The terminal's speed, in m/s, km/h, km/s, mph or kn.
            carrier: The carrier frequency, in Hz, kHz, MHz, GHz or THz.
            doppler: The largest Doppler shift, in place of `speed` and `carrier`.
            slot: The length of a slot, in min, s, ms, us or ns.
            states: The number of states.
            mcs: The ladder of rates, as in `[{"rate": 1, "snr": "1.5dB"}]`. A rate gets through
                half of the time at its `snr`. By default the rates are 0.5, 1, 2, 3, 4 and 5, each
                1.5 dB above Shannon's limit.

        Raises:
            InputError: If the fading is so fast that it would skip states within a slot.

        >>> MarkovChannel.rayleigh(snr="10dB", doppler="2Hz", slot="1ms", states=4)
        MarkovChannel(4 states, rates 0.5 1 2 3 4 5)
        """
        motion = {"speed": speed, "carrier": carrier, "doppler": doppler, "slot": slot}
        return cls(**rayleigh_tables(snr, motion, states, mcs))

    def __repr__(self) -> str:
        return f"MarkovChannel({self.label})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MarkovChannel) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.transitions)

    @property
    def spec(self) -> dict[str, Any]:
        """The tables as plain data, which `Downlink` takes as its `channel`."""
        tables = {name: getattr(self, name) for name in _TABLES}
        return {name: table.tolist() for name, table in tables.items() if table is not None}

    @cached_property
    def key(self) -> str:
        """A text that is equal for equal chains, however they were written."""
        return json.dumps(self.spec)

    @property
    def label(self) -> str:
        """A short description, for tables."""
        rates = " ".join(f"{rate:g}" for rate in self.rates)
        plural = "s" * (len(self.rates) > 1)
        return f"{self.states} state{'s' * (self.states > 1)}, rate{plural} {rates}"

    @cached_property
    def memory(self) -> float:
        """The share of a belief's distance from the steady state that a slot leaves, at most."""
        return min(1.0, float(np.abs(np.linalg.eigvals(self.transitions - self.steady)).max()))


def has_rates(chain: MarkovChannel) -> bool:
    """Whether a success can be worth anything but one packet."""
    return bool(chain.rates.tolist() != [1.0])


def snr_levels(chain: MarkovChannel) -> tuple[Floats, Floats] | None:
    """Return the states' SNRs and the rates' thresholds in dB, or None if they are not known.

    Where the chain states none, a table of success that follows `success_chance` gives them, up to
    a shift that they share.
    """
    if chain.snr is not None and chain.thresholds is not None:
        return chain.snr, chain.thresholds
    state, rate = np.nonzero((chain.success > 0) & (chain.success < 1 - _SATURATED))
    chance = chain.success[state, rate]
    unknowns = np.eye(chain.states + len(chain.rates))
    differences = unknowns[state] - unknowns[chain.states + rate]
    if not len(chance) or np.linalg.matrix_rank(differences) < len(unknowns) - 1:
        return None
    levels = np.linalg.lstsq(differences, np.log(chance / (1 - chance)) / STEEPNESS)[0]
    snr, thresholds = np.split(levels, [chain.states])
    follows = np.allclose(success_chance(snr, thresholds), chain.success, rtol=0, atol=1e-6)
    return (snr, thresholds) if follows else None


def on_off_parameters(chain: MarkovChannel) -> dict[str, float] | None:
    """Return p, r, success_on and success_off, if the chain has two states and one rate of 1."""
    if chain.states != 2 or has_rates(chain):
        return None
    off, on = np.argsort(chain.success[:, 0], kind="stable")
    return {x.name: x.default for x in PARAMETERS if x.default is not None} | {
        "p": float(chain.transitions[on, on]),
        "r": float(chain.transitions[off, on]),
        "success_on": float(chain.success[on, 0]),
        "success_off": float(chain.success[off, 0]),
    }


def on_off_chain(
    p: float, r: float, success_on: float, success_off: float, start: float | None = None
) -> MarkovChannel:
    """Return the two-state channel as a chain, with OFF first. A frozen one stays at `start`."""
    on = (start or 0.0) if (p, r) == (1, 0) else float(steady_state(p, r))
    chain = object.__new__(MarkovChannel)
    chain._hold(
        transitions=np.round([[1 - r, r], [1 - p, p]], 15).astype(np.float64),
        success=np.array([[success_off], [success_on]], dtype=np.float64),
        rates=np.ones(1),
        snr=None,
        thresholds=None,
        steady=np.array([1 - on, on]),
    )
    return chain


def parse_channel(spec: object, field: str = "channel") -> MarkovChannel | None:
    """Read a chain's tables, or `{rayleigh: {...}}`. None stands for the channel of p and r."""
    if spec is None or isinstance(spec, MarkovChannel):
        return spec
    if not isinstance(spec, Mapping):
        raise InputError(
            f"{field} must be {{transitions: [[...]], success: [[...]], rates: [...]}} or "
            f"{{rayleigh: {{snr: 10dB, doppler: 2Hz, slot: 1ms}}}}, not {show(spec)}"
        )
    check_keys(spec, (*_TABLES, "rayleigh"), field)
    make: Callable[..., MarkovChannel] = MarkovChannel
    if "rayleigh" in spec:
        if len(spec) > 1 or not isinstance(spec["rayleigh"], Mapping):
            raise InputError(
                f"{field}.rayleigh stands alone, and holds {', '.join(RAYLEIGH_KEYS)}: as in "
                f"{{rayleigh: {{snr: 10dB, doppler: 2Hz, slot: 1ms}}}}, not {show(spec)}"
            )
        make, field, spec = MarkovChannel.rayleigh, f"{field}.rayleigh", spec["rayleigh"]
        check_keys(spec, RAYLEIGH_KEYS, field)
    elif missing := [name for name in ("transitions", "success") if name not in spec]:
        raise InputError(f"{field} needs {' and '.join(missing)}")
    try:
        return make(**spec)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _entries(value: object, field: str, parse: Callable[[object, str], float]) -> list[float]:
    entries = as_list(value)
    if entries is None:
        return [parse(value, field)]
    return [parse(x, f"{field}[{place}]") for place, x in enumerate(entries)]


def _rows(table: object, field: str) -> list[list[float]]:
    rows = as_list(table.to_numpy() if hasattr(table, "to_numpy") else table)
    if not rows:
        raise InputError(f"{field} must have a row for each state, not {show(table)}")
    if len(rows) > MAX_STATES:
        raise InputError(f"{field} has {len(rows):,} states, and the limit is {MAX_STATES}")
    return [_entries(row, f"{field}[{i}]", parse_probability) for i, row in enumerate(rows)]


def _parse_transitions(table: object) -> Floats:
    rows = _rows(table, "transitions")
    for state, row in enumerate(rows):
        if len(row) != len(rows):
            raise InputError(
                f"transitions must be square: it has {len(rows)} rows, and row {state} has "
                f"{len(row)} entries"
            )
        if abs(sum(row) - 1) > _SUM_SLACK + 1e-12:
            raise InputError(
                f"each row of transitions must sum to 1, but row {state} sums to {sum(row):.6g}"
            )
    moves = np.array(rows)
    sums = moves.sum(axis=1, keepdims=True)
    # A sum that is off by rounding alone is left as it is, so that `spec` reads back unchanged.
    return np.where(np.abs(sums - 1) > 1e-13, canonical(moves / sums), moves)


def _parse_success(table: object, states: int) -> Floats:
    rows = _rows(table, "success")
    if len(rows) != states:
        raise InputError(
            f"success must have a row for each of the {states} states of transitions, "
            f"not {len(rows)}"
        )
    lengths = sorted({len(row) for row in rows})
    if len(lengths) > 1 or lengths == [0]:
        raise InputError(
            f"each row of success must have one entry for each rate, but they have {show(lengths)}"
        )
    if lengths[0] > MAX_RATES:
        raise InputError(f"success has {lengths[0]:,} rates, and the limit is {MAX_RATES}")
    return np.array(rows)


def _parse_rates(given: object, count: int) -> Floats:
    rates = np.array(_entries(1 if given is None else given, "rates", parse_positive))
    if len(rates) != count:
        raise InputError(
            f"rates must list one rate for each of the {count} columns of success, "
            f"not {show(given)}"
        )
    if (np.diff(rates) <= 0).any():
        raise InputError(f"rates must rise, with the columns of success in step: {show(given)}")
    return rates


def _parse_levels(given: object, field: str, count: int, of: str) -> Floats | None:
    def level(value: object, name: str) -> float:
        with_unit = isinstance(value, str) and value.strip().lower().endswith("db")
        return parse_decibels(value, name) if with_unit else parse_number(value, name)

    if given is None:
        return None
    levels = np.array(_entries(given, field, level))
    if len(levels) != count:
        raise InputError(f"{field} must have one entry for each of the {count} {of}: {show(given)}")
    return levels


def _single_steady_state(moves: Floats) -> Floats:
    """Use the elimination of Grassmann, Taksar and Heyman, which stays accurate on slow chains."""
    reaches = (moves > 0) | np.eye(len(moves), dtype=bool)
    for _ in range(len(moves).bit_length()):
        reaches = reaches.astype(np.float64) @ reaches > 0
    recurrent = np.flatnonzero(reaches.all(axis=0))
    if not len(recurrent):
        raise InputError(
            "transitions has no single steady state: no state can be reached from all the others"
        )
    table = moves[np.ix_(recurrent, recurrent)]
    for last in range(len(table) - 1, 0, -1):
        table[:last, last] /= table[last, :last].sum()
        table[:last, :last] += np.outer(table[:last, last], table[last, :last])
    shares = np.ones(len(table))
    for state in range(1, len(table)):
        shares[state] = shares[:state] @ table[:state, state]
    steady = np.zeros(len(moves))
    steady[recurrent] = shares / shares.sum()
    return steady
