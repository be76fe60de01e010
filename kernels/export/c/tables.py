"""A station's constants as the macros and arrays of `template.h`.

All is read from the station that the Python scheduler runs on, so the two have the same digits.
"""

import math
from typing import NamedTuple

import numpy as np

from ...policies.policy import Factor, Policy
from ...policies.ranking import worths as traits
from ...policies.scores import NO_SCORE
from ...station.state import NEVER, Station
from .text import array

_MEMO_ENTRIES, _FEWEST_MEMO_AGES = 1536, 64
_ORIGIN = [traits.LIMIT, traits.OFFSET, traits.WEIGHTED_LIMIT, traits.LOG_OFFSET]


class Kind(NamedTuple):
    """The fields of `arq_kind`, in its order."""

    p: float
    r: float
    success_on: float
    success_off: float
    memory: float
    log_memory: float
    share: float
    slope: float
    scale: float
    peak: float
    lifetime: float
    unheard: tuple[float, ...]
    acked: tuple[float, ...]
    nacked: tuple[float, ...]
    first_power: int
    first_row: int
    last_row: int
    first_index: int
    columns: int
    phases: int
    first_flag: int
    first_patience: int
    period: int
    window: int
    timeout: int


class Tables:
    """`timeouts` has each user's, or None."""

    def __init__(self, station: Station, policy: Policy, timeouts: tuple[int | None, ...]) -> None:
        self._station, self._policy, self._indices = station, policy, list[float]()
        self._places: dict[int, tuple[int, int]] = {}
        self._by_user = [self._kind(user, timeout or 0) for user, timeout in enumerate(timeouts)]
        self._timeouts = sorted({kind.timeout for kind in self._by_user if kind.window})
        self._flag_ages = station.ranking.indices.flags.shape[1] if station.needs.patterns else 0

    def _kind(self, user: int, timeout: int) -> Kind:
        station = self._station
        record, rows = station.users[user], station.ranking.traits
        own, windowed = rows[record.first_origin], record.window != NEVER
        first_index, columns = self._index_place(int(record.first_origin))
        return Kind(
            p=own[traits.P],
            r=own[traits.R],
            success_on=own[traits.SUCCESS_ON],
            success_off=own[traits.SUCCESS_OFF],
            memory=own[traits.MEMORY],
            log_memory=own[traits.LOG_MEMORY],
            share=own[traits.SHARE],
            slope=own[traits.SLOPE],
            scale=station.factors.scales[user],
            peak=station.factors.peaks[user],
            lifetime=max(record.lifetime, 1.0) if record.lifetime < math.inf else 0.0,
            unheard=tuple(own[_ORIGIN]),
            acked=tuple(rows[record.ack_origin, _ORIGIN]),
            nacked=tuple(rows[record.ack_origin + 1, _ORIGIN]),
            first_power=station.powers.row[user] * station.powers.table.shape[1],
            first_row=int(own[traits.FIRST_ROW]),
            last_row=int(own[traits.LAST_ROW]),
            first_index=first_index,
            columns=columns,
            phases=int(own[traits.PHASES]),
            first_flag=int(own[traits.TABLE]) * station.ranking.indices.flags.shape[1],
            first_patience=record.first_phase,
            period=record.phases,
            window=record.window if windowed else 0,
            timeout=timeout if windowed else 0,
        )

    def _index_place(self, origin: int) -> tuple[int, int]:
        """List an origin's table once, without its padding, and return its start and its width."""
        indices, own = self._station.ranking.indices, self._station.ranking.traits[origin]
        if not indices.phases:
            return 0, 0
        table, first, last = (
            int(own[x]) for x in (traits.TABLE, traits.FIRST_ROW, traits.LAST_ROW)
        )
        if table not in self._places:
            patterns = int(np.bitwise_or.reduce(indices.flags[table])) + 1
            columns = patterns * int(own[traits.PHASES])
            self._places[table] = len(self._indices), columns
            self._indices += indices.values[first : last + 1, :columns].ravel().tolist()
        return self._places[table]

    def constants(self) -> dict[str, float]:
        station, policy = self._station, self._policy
        factors, ranking = station.factors, station.ranking
        kinds, indexed = (
            len(set(self._by_user)),
            ranking.indices.phases or ranking.score != NO_SCORE,
        )
        repeats = indexed and not station.needs.filters
        return {
            "KINDS": kinds,
            "MEMO_AGES": max(_MEMO_ENTRIES // (2 * kinds), _FEWEST_MEMO_AGES) if repeats else 1,
            "NOISY": station.needs.filters,
            "TABULATED": ranking.indices.phases > 0,
            "PHASED": ranking.indices.phases > 1,
            "CLOSED_FORM": ranking.score != NO_SCORE,
            "FLAG_AGES": self._flag_ages,
            "BY_HEIGHT": station.needs.by_score,
            "SPREAD": station.needs.spread,
            "LEAST_WORTH": float(ranking.least_worth),
            "WINDOWS": bool(self._timeouts),
            "LONGEST_TIMEOUT": max(self._timeouts, default=0),
            "FAIR": policy.factor == Factor.FAIR,
            "FIRST_RATE": factors.first_rate,
            "RATE_STEP": factors.rate_step,
            "LISTED_QUEUES": len(self._by_queue),
            "QUEUE_POWER": factors.power if policy.prices_load else policy.factor == Factor.QUEUE,
            "QUEUE_GROWTH": factors.growth,
            "URGENT": factors.urgent,
        }

    @property
    def _by_queue(self) -> list[float]:
        return list(self._station.factors.by_queue) if self._policy.prices_load else [0.0]

    def arrays(self) -> list[str]:
        station, indices = self._station, self._station.ranking.indices
        kinds = {kind: number for number, kind in enumerate(dict.fromkeys(self._by_user))}
        found = [
            array("arq_kind", "kinds", kinds, "The kinds of user."),
            array("int32_t", "user_kinds", map(kinds.get, self._by_user), "Each user's kind."),
            array("double", "powers", station.powers.table.flat, "Of each p - r."),
            array("double", "by_queue", self._by_queue, "The factor, by the packets ready."),
            array("int32_t", "timeouts", self._timeouts or [0], "Of all windows; 0 for none."),
        ]
        if indices.phases:
            by_column = "By belief, then by the pattern in flight, then by the delay law's phase."
            found += [
                array("double", "beliefs", indices.beliefs, "The index is linear between these."),
                array("double", "indices", self._indices, by_column),
            ]
        if self._flag_ages:
            given_up = "By phase, the last age at which feedback may come; -1 if there is none."
            found += [
                array("int32_t", "flags", indices.flags.flat, "By age, the bit of a pattern."),
                array("int32_t", "patience", station.patience, given_up),
            ]
        return found
