"""One user alone, who in each slot rests or is served: a small MDP for each class of users.

A state is a row (what was last heard, and how long ago), the delay law's phase, and a bit for each
age of feedback in flight. The model knows at least as much as the station, so its values are at
least the true ones. Feedback later than the model's last age arrives at that age. A belief that
would pass the cap is a mix of a younger belief and the steady state, and the model is told which.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Ints
from ....model.channel import steady_state
from ....model.problem import Problem
from ....model.user_classes import ACK, NACK, classify_users
from ...graph.beliefs import powers
from ...graph.spec import GraphSpec

REST, SERVE = 0, 1
STEADY_ROW = 0

_UNHEARD = 2
_MOST_AGES = 16


class OneUser(NamedTuple):
    """The MDPs of all classes. Users of a class share their channel, weight and start."""

    targets: NDArray[np.uint32]  # by state, action and outcome
    chances: Floats  # by class, and then the same
    rewards: Floats  # of serving, by class and state
    counts: Floats  # the users of each class
    first: int  # the state in slot 0
    recent: int  # the states before this one are steady, or have just been heard


class Layout(NamedTuple):
    """Row 0 is the steady state. Then come an ACK and a NACK for each age, and the unheard."""

    period: int
    ages: int  # for which feedback is followed
    youngest: int  # the least age of anything heard
    cap: int

    @property
    def flights(self) -> int:
        return 1 << self.ages - 1

    def row(self, origin: Ints | int, age: Ints | int) -> Ints:
        heard = 1 + 2 * (np.asarray(age) - self.youngest) + origin
        return np.where(origin == _UNHEARD, 3 + 2 * (self.cap - self.youngest) + age, heard)

    def state(self, row: Ints | int, phase: Ints | int, flight: Ints | int) -> Ints:
        return np.asarray((row * self.period + phase) * self.flights + flight)


def choose_layout(problem: Problem, horizon: float, precision: float, budget: int) -> Layout | None:
    """Return the layout that errs by about `precision`, or the largest within `budget` entries."""
    law, memory = problem.delay, float(np.abs(problem.p - problem.r).max())
    longest = int(min(law.reach, horizon, _MOST_AGES))
    left_out = law.pending(longest).max(axis=0) * memory ** np.arange(1, longest + 1) / 10
    ages = min(1 + int((left_out > precision).sum()), longest)
    slots = float(problem.memory_slots[0])
    older = int(min(2 - slots * math.log(min(precision, 1)), horizon + 1, budget + 2))
    classes = len(classify_users(problem).unheard_classes)
    while True:
        arrivals = np.flatnonzero(law.hazard(ages, deliver_at_cut=True).max(axis=0))
        layout = Layout(law.period, ages, int(arrivals.min(initial=ages - 1)) + 1, ages + older)
        rows = (2 + (problem.start is not None)) * layout.cap
        rows += int(min(slots, older)) * (ages - layout.youngest)  # these are swept again and again
        if max(classes, 4) * rows * law.period * layout.flights * 4 * (len(arrivals) + 1) <= budget:
            return layout
        if older > 2 and (older > 2 * slots or ages <= 4):
            older = max(older * 3 // 4, 2)
        elif ages > 1:
            ages -= 1
        else:
            return None


def one_user_models(problem: Problem, layout: Layout) -> OneUser:
    user_classes = classify_users(problem)
    unheard = slice(user_classes.unheard_from, None)
    steady, memory, weights = (
        user_classes.by_kind(by_user)[unheard, None]
        for by_user in (
            steady_state(problem.p, problem.r)[0],
            (problem.p - problem.r)[0],
            problem.user_weights,
        )
    )
    start = steady if user_classes.starts is None else np.array(user_classes.starts)[:, None]
    offsets = np.hstack([1 - steady, -steady, start - steady, 0 * steady])
    kept = powers(memory[:, 0], layout.cap + 2)

    rows = [(-1, 0)]
    rows += [(bit, age) for age in range(layout.youngest, layout.cap + 1) for bit in (ACK, NACK)]
    rows += [(_UNHEARD, age) for age in range(layout.cap + 1) if problem.start is not None]
    row, phase, flight = np.indices((len(rows), layout.period, layout.flights)).reshape(3, -1, 1)
    origin, age = np.array(rows).T[:, row]
    sent, next_phase = flight << 1 | [REST, SERVE], (phase + 1) % layout.period

    def belief(slots_ago: int) -> Floats:
        deviation = offsets[:, origin] * kept[:, np.maximum(age - slots_ago, 0)]
        return np.clip(steady[..., None] + deviation, 0, 1)

    # The newest feedback that arrives makes all older feedback irrelevant.
    spec = GraphSpec(user_classes, (), problem.delay, math.inf, layout.ages, deliver_at_cut=True)
    outcomes, silent = [], np.ones(sent.shape)
    for late in np.flatnonzero(spec.hazards.max(axis=0)).tolist():
        heard, on = silent * spec.hazards[phase, late] * (sent >> late & 1), belief(late)
        for bit, chance in ((ACK, on), (NACK, 1 - on)):
            target = layout.state(layout.row(bit, late + 1), next_phase, sent & (1 << late) - 1)
            outcomes.append((target, heard * chance))
        silent = silent - heard
    # An even step back keeps the weight of the mix positive where p < r.
    back = np.where(age == layout.cap, (layout.cap + 1 - layout.ages) & ~1, 0)
    later = np.where(origin < 0, STEADY_ROW, layout.row(origin, age + 1 - back))
    for target_row, chance in ((later, kept[:, back]), (0 * later, 1 - kept[:, back])):
        target = layout.state(target_row, next_phase, sent & layout.flights - 1)
        outcomes.append((target, silent * chance))

    targets, chances = (np.stack(x, axis=-1) for x in zip(*outcomes, strict=True))
    first_row = STEADY_ROW if problem.start is None else layout.row(_UNHEARD, 0)
    return OneUser(
        np.ascontiguousarray(targets, dtype=np.uint32),
        np.ascontiguousarray(chances),
        np.ascontiguousarray(weights * belief(0)[..., 0]),
        np.bincount(user_classes.user_kinds)[unheard].astype(np.float64),
        int(layout.state(first_row, 0, 0)),
        int(layout.state(layout.row(ACK, layout.ages + 1), 0, 0)),
    )
