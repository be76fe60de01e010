"""A world and a station for one cell, as a source of runs."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Ints
from ..compile.packed import Packed, bind
from ..compile.rows import Table, record, table
from ..model.channels.on_off import turnover
from ..model.objective import AOI
from ..model.problem import Problem
from ..policies.policy import Policy, Rule
from ..policies.scores import failed_score
from ..station.building import make_station
from ..station.calendar import NONE, make_calendar
from ..station.memory import memory_powers
from ..station.state import Station
from .channels import Measured, make_paths
from .controls import AGE_CONTROLS, BELIEF_CONTROLS, KINDS, PLAIN_CONTROLS, QUEUE_CONTROLS
from .laws import stack_laws
from .loop import PAUSED, SCORE_FAILED, Cell, play
from .outside import make_outside
from .queues import make_queues
from .reports import make_reports
from .state import Age, Ages, Channel, Run, Sending, World
from .tally import Tally

_USER_SLOTS = 1 << 24  # in one call of the kernel, so that Ctrl-C is heard


class Simulator:
    """Runs any policy but the optimum, on a problem with one point.

    Args:
        problem: The cell.
        policy: None leaves each choice to the caller, who then drives the steps of `start`.
        trace: Measured channels, in place of drawn ones.
        common: Whether the channels, delays and arrivals depend on the seed alone, and not on who
            is served. Two such simulators with one seed give paired runs.
        by_belief: Whether to credit the station's beliefs, where those are the true chances.
            Paired runs never do, so that equal choices earn the same.
    """

    user_controls = 0

    def __init__(
        self,
        problem: Problem,
        policy: Policy | None,
        *,
        trace: Measured | None = None,
        common: bool = False,
        by_belief: bool = True,
    ) -> None:
        self._policy, ages = policy and policy.under(problem.delay), problem.objective == AOI
        drawn_alone = trace is None and not common
        self.by_belief = (
            by_belief and drawn_alone and not ages and _knows_the_truth(problem, policy)
        )
        controls = BELIEF_CONTROLS if self.by_belief else PLAIN_CONTROLS
        controls = QUEUE_CONTROLS if problem.queues else controls
        self.controls = controls + AGE_CONTROLS * ages
        cell = _make_cell(problem, self._policy, trace, common, self.by_belief, controls)
        self._packed = Packed(cell)

    @property
    def cell(self) -> Cell:
        return self._packed.parts

    def start(self, seed: np.uint64 | int, tally: Tally) -> Callable[[int], int]:
        """Return `play` for the runs of a blank tally, as a function of the slots to play."""
        run, channels = self.cell.world.run, self.cell.world.channels
        run.seed = np.uint64(seed).view(np.int64).item()
        run.number, run.spare, run.begun, run.asking = 0, 0, False, False
        if self._policy is None or self._policy.rule in (Rule.RANKING, Rule.GENIE):
            # A surprise matters for as long as its channel remembers it. Any weight would be right,
            # and this one leaves several times less variance among unlike users.
            lasting = 1 / np.maximum(channels["turnover"], 1 / tally.span.slots)
            channels["impact"] = lasting / lasting.max()
        return self.playing(tally)

    def playing(self, tally: Tally) -> Callable[[int], int]:
        """Return the same for runs that have begun."""
        return bind(play, self._packed, Packed(tally), numbers=1)

    def run(self, seed: np.uint64, tally: Tally) -> None:
        """Make a run for each row of a blank tally."""
        assert self._policy is not None
        go_on, slots = self.start(seed, tally), _USER_SLOTS // len(self.cell.world.channels)
        status = PAUSED
        while status == PAUSED and len(tally.runs):
            status = go_on(slots)
        if status == SCORE_FAILED:
            raise failed_score(self._policy)


def _knows_the_truth(problem: Problem, policy: Policy | None) -> bool:
    """Whether a station's beliefs are the true chances, and each sending earns its own."""
    if policy is None or policy.rule != Rule.RANKING or problem.queues:
        return False
    mistaken = policy.assumed or (policy.trusts_last_bit and problem.noisy)
    return not (mistaken or policy.learns or "olla_rate" in policy.reads)


def _make_cell(
    problem: Problem,
    policy: Policy | None,
    trace: Measured | None,
    common: bool,
    by_belief: bool,
    controls: int,
) -> Cell:
    genie, ages = bool(policy and policy.rule == Rule.GENIE), problem.objective == AOI
    periodic = bool(problem.report_periods) and (policy is None or policy.rule == Rule.RANKING)
    on_paths = common or policy is None or trace is not None or bool(problem.chains)
    of_outcomes = genie and trace is not None and problem.noisy and not problem.chains
    whole = on_paths or genie or periodic or ages
    station = make_station(problem, policy, hears_outcomes=of_outcomes, whole=whole)
    sendings = len(station.packets)
    slots, channels = sendings >> station.shift, _make_channels(problem)
    world = World(
        by_belief=by_belief,
        plain_controls=not (by_belief or problem.queues),
        pauses=policy is None,
        noisy=problem.noisy,
        discount=float(problem.discount),
        cost=float(problem.cost),
        fading=float(np.abs(1 - channels["turnover"]).mean()),
        age_control=controls + 1,
        run=record(Run),
        channels=channels,
        sendings=table(Sending, sendings),
        calendar=make_calendar(slots, 2 * sendings),
        laws=stack_laws(problem),
        powers=memory_powers(problem),
        paths=None,
        reports=None,
        ages=None,
        outside=None,
        queues=make_queues(problem, sendings) if problem.queues else None,
    )
    if _is_lean(station):
        return Cell(world, station)
    # The optional parts come together, so that there are few kinds of cell to compile.
    transit = [queue.transit for queue in problem.queues or ()]
    world = world._replace(
        paths=make_paths(problem, trace, used=on_paths),
        reports=make_reports(
            problem, slots, genie=genie, periodic=periodic, of_outcomes=of_outcomes
        ),
        ages=Ages(ages, table(Age, problem.N, transit=transit or 0)),
        outside=make_outside(problem, used=policy is None),
    )
    return Cell(world, station)


def _is_lean(station: Station) -> bool:
    return station.search is None


def _make_channels(problem: Problem) -> Table[Channel]:
    own, nothing = problem.channels.at(0), (None,) * problem.N
    channels = table(
        Channel,
        problem.N,
        user_class=problem.reported_classes()[0],
        weight=problem.user_weights,
        steady=own.steady,
        success_off=own.success_off,
        contrast=own.contrast,
        turnover=turnover(own.p, own.r),
        impact=1.0,
        quality=problem.user_weights * own.success(own.steady),
        first_excess=np.array(problem.start or own.steady) - own.steady,
        timeout=[timeout or NONE for timeout in problem.timeouts or nothing],
    )
    for row, chain in zip(channels, problem.user_chains() if problem.chains else (), strict=False):
        values = (chain.success * chain.rates).max(axis=1)
        row.contrast, row.turnover = float(np.ptp(values)), 1 - chain.memory
        row.quality = row.weight * float(chain.steady @ values)
        row.steady = float(chain.steady @ values) / (row.contrast or math.inf)
    channels["kind"] = _kinds(channels)
    return channels


def _kinds(channels: Table[Channel]) -> Ints:
    """Number the classes by their quality, and put neighbours together if there are many."""
    _, first, own = np.unique(channels["user_class"], return_index=True, return_inverse=True)
    rank = channels["quality"][first].argsort(kind="stable").argsort()
    kinds: Ints = (rank * min(KINDS, len(rank)) // len(rank))[own]
    return kinds
