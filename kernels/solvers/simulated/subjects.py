"""The fastest compiled source of runs for a policy in a cell."""

from ...estimation.subject import Subject
from ...estimation.symmetry import queue_order
from ...model.problem import Problem
from ...policies.policy import Policy
from ...simulation.channels import Measured
from ...simulation.simulator import Simulator
from ..two_state.queue_order.greedy_queue import QueueSimulator
from ..two_state.queue_order.order_vector import RUNS, OrderVectorSimulator, suits

# Rough costs of a slot. They size the batches, so a change in them changes the random numbers.
_QUEUE_SECONDS, _PACKET_SECONDS, _USER_SECONDS = 2e-8, 6e-8, 2e-9
_VECTOR_SECONDS = 4e-8  # for each user whose belief is a vector


def compiled_subject(
    problem: Problem, policy: Policy, *, common: bool = False, trace: Measured | None = None
) -> Subject:
    """Return a policy in the general simulator. With `common`, its draws can be paired."""
    source = Simulator(problem, policy, trace=trace, common=common)
    by_user = _USER_SECONDS if source.cell.station.radio is None else _VECTOR_SECONDS
    seconds = _PACKET_SECONDS * problem.K + by_user * problem.N
    return Subject(source, policy, 0, seconds, joins=True)


def fastest_subject(problem: Problem, policy: Policy, horizon: float) -> Subject:
    """Return a policy in the paper's queue where that applies, else in the general simulator."""
    if not queue_order(problem, policy)[0]:
        return compiled_subject(problem, policy)
    slots, positive = int(min(horizon, 1 << 62)), problem.p.item() > problem.r.item()
    if positive and not policy.spread and suits(problem, slots):
        vectors = OrderVectorSimulator(problem, slots)
        return Subject(vectors, policy, 0, _QUEUE_SECONDS, lanes=RUNS, halves=False)
    # With p < r, users that are unheard and start apart would change places every slot.
    if positive or len(set(problem.start or ())) <= 1:
        queue = QueueSimulator(problem, policy.spread, slots)
        return Subject(queue, policy, 0, _QUEUE_SECONDS, halves=False)
    return compiled_subject(problem, policy)
