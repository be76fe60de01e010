"""The states of a solved graph as plain data, and how a station finds its own among them."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Ints
from ...solvers.two_state.graph.codes import MAY_WAIT, pack
from ...solvers.two_state.graph.spec import GraphSpec
from ..records import UNHEARD


class StateIndex(NamedTuple):
    """The graph's states, sorted for look-up, and the rules that turn records into a state."""

    keys: NDArray[np.bytes_]  # each state's row
    first_choices: Ints
    user_kinds: Ints  # as saved files name each user's origins: after a NACK, an ACK, and unheard
    awaited: Ints  # by the present phase, a mask of the ages at which feedback can be in flight
    hearable: NDArray[np.bool_]  # by the phase of sending, whether the graph ever gets feedback
    limits: Ints  # the cap on ages, whether their parity matters, and the first ageless origin

    def choices(
        self,
        slot: int,
        acks: Sequence[int],
        ages: Sequence[int],
        in_flight: Sequence[Sequence[int]],
    ) -> list[int] | None:
        """Return the number of the choice that serves each user, or None in an unknown state."""
        cap, alternating, ageless_from = self.limits.tolist()
        phase, codes = slot % len(self.awaited), []
        awaited = int(self.awaited[phase])
        if False in self.hearable.tolist():
            acks, ages = self._as_heard_in_time(slot, acks, ages)
        users = zip(self.user_kinds.tolist(), acks, ages, in_flight, strict=True)
        for origins, ack, age, flight in users:
            age *= origins[ack] < ageless_from
            age = age if age <= cap else cap + (age - cap) % 2 * alternating
            mask = sum([1 << each for each in flight if awaited >> each & 1]) if flight else 0
            codes.append(pack(origins[ack], age, mask))
        falling = sorted(codes, reverse=True)
        key = struct.pack(f"<{len(codes) + 1}q", phase, *falling).rstrip(b"\0")  # as NumPy does
        place = self.keys.searchsorted(key)
        if place == len(self.keys) or self.keys[place] != key:
            return None
        # A state has one choice for each distinct user, in falling order.
        numbers = enumerate(dict.fromkeys(falling), int(self.first_choices[place]))
        choice = {code: number for number, code in numbers}
        return [choice[code] for code in codes]

    def _as_heard_in_time(
        self, slot: int, acks: Sequence[int], ages: Sequence[int]
    ) -> tuple[list[int], list[int]]:
        """A graph that cuts the delay law may never hear of the packets of some phases.

        A bit from such a packet counts as that of the next older one that the graph can hear of.
        If there is none, its user counts as unheard.
        """
        hearable, acks, ages = self.hearable.tolist(), list(acks), list(ages)
        period = len(hearable)
        for user, (ack, age) in enumerate(zip(acks, ages, strict=True)):
            if ack == UNHEARD or hearable[(slot - age) % period]:
                continue
            taken = {other for bit, other in zip(acks, ages, strict=True) if bit != UNHEARD}
            older = range(age, min(age + period * len(acks), slot) + 1)
            free = (x for x in older if hearable[(slot - x) % period] and x not in taken)
            found = next(free, None)
            acks[user], ages[user] = (UNHEARD, slot) if found is None else (ack, found)
        return acks, ages


def index_states(spec: GraphSpec, rows: Ints, first_choice: NDArray[Any]) -> StateIndex:
    rules, keys, unheard = spec.rules, _keys(rows), np.array(spec.user_classes.first_origins)
    order, acked = keys.argsort(), rules.ack_origin[unheard]
    return StateIndex(
        keys[order],
        first_choice[order].astype(np.int64),
        np.column_stack([acked + 1, acked, unheard]),
        np.roll(rules.windows[:, MAY_WAIT], 1) << 1,
        np.any(spec.delay.arrival(spec.ages) > 0, axis=1),
        np.array([rules.cap, rules.alternating, rules.ageless_from]),
    )


def _keys(rows: Ints) -> NDArray[np.bytes_]:
    """The byte order is fixed, so that a saved index serves on any machine."""
    return np.ascontiguousarray(rows, "<i8").view(f"S{8 * rows.shape[1]}").ravel()
