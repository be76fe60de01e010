"""Value iteration on grids of beliefs. `arms/iteration.py` has the method."""

import math

from ....arms import iteration
from ....arms.iteration import Bracket, Goal
from ....arrays import Floats
from ....compile.jit import kernel
from .models import BeliefModel, ControllerModel, Models

__all__ = ["Goal", "finite", "long_run"]

_DAMPING = 0.9  # keeps periodic chains from oscillating
_ROUNDING = 1e-11  # of a backup, as a share of the largest value


def long_run(model: BeliefModel | ControllerModel, goal: Goal, run: int) -> Bracket:
    """Bracket a model's long-run throughput. Iterates are mixed after each `run` of backups."""
    values, best = model.values.ravel(), Bracket(-math.inf, math.inf, 0)

    def back_up() -> Bracket:
        nonlocal best
        least, most = _take(values, model.back_up().ravel(), _DAMPING)
        best = Bracket(max(best.least, least), min(best.most, most), best.work + 1)
        return best

    return iteration.long_run(back_up, values, goal, run)


def finite(models: Models, steps: int, goal: Goal) -> Bracket:
    """Bracket the last model's reward per step from the start. The models step back together."""
    last = models[-1]
    first_slots = min(steps, last.windows.records.shape[1])

    def step(to_go: float) -> Bracket:
        for model in models:
            low, high = _take(model.values.ravel(), model.back_up().ravel(), 1.0)
        return Bracket(low, high, steps - int(to_go))

    # The total is known only after the first slots, and the bracket's width does not depend on it.
    gains, to_go = iteration.finite_horizon(step, lambda: 0.0, steps - first_slots, steps, goal)
    backups = steps - int(to_go)
    for _ in range(first_slots):
        for model in models:
            _take(model.values.ravel(), model.back_up(first_slots=True).ravel(), 1.0)
    least, most, _ = gains.carried(last.start_value(), to_go, steps)
    return Bracket(least - _ROUNDING * backups, most + _ROUNDING * backups, backups)


@kernel
def _take(values: Floats, fresh: Floats, damping: float) -> tuple[float, float]:
    """Move the values towards their backup. Returns the least and the most gain, with rounding.

    With damping, values are relative: the mean gain is taken off.
    """
    least, most, total, count, largest = math.inf, -math.inf, 0.0, 0, 1.0
    for state in range(len(fresh)):
        gain = fresh[state] - values[state]
        if not math.isfinite(values[state]):  # it would pass for a state that cannot occur
            return -math.inf, math.inf
        if not math.isnan(fresh[state]):
            least, most = min(least, gain), max(most, gain)
            total, count, largest = total + gain, count + 1, max(largest, abs(values[state]))
    mean = total / count if damping < 1 else 0.0
    for state in range(len(fresh)):
        gain = fresh[state] - values[state]
        values[state] += 0.0 if math.isnan(gain) else damping * (gain - mean)
    return least - _ROUNDING * largest, most + _ROUNDING * largest
