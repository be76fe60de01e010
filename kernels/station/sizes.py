"""How much room a station and its world need. Nothing here needs numba, so plans can use it."""

import math

from ..model.problem import Problem
from ..policies.policy import Policy

MOST_RING_ENTRIES = 1 << 25


def ring_size(reach: int) -> int:
    """Return a power of two that is well above a delay."""
    return max(256, 4 << reach.bit_length())


def longest_wait(problem: Problem) -> int:
    """Return a bound on the slots from a sending to its feedback, and to its timeout."""
    return max(problem.delay.reach, *(timeout or 0 for timeout in problem.timeouts or [0]))


def packet_ring(problem: Problem, policy: Policy | None) -> tuple[int, int]:
    """Return the slots of a ring of packets, and the bits that number the packets of one slot."""
    believed = policy.believed(problem) if policy else problem
    reach = max(longest_wait(problem), believed.delay.reach)
    return ring_size(reach), (problem.K - 1).bit_length()


def largest_load(problem: Problem) -> int:
    """Return the most packets that one sending carries."""
    return math.ceil(max(chain.rates[-1] if chain else 1 for chain in problem.chains or [None]))


def pool_size(problem: Problem) -> int:
    """Return the most packets that have been sent and are not yet released."""
    return problem.N * (longest_wait(problem) + 2) * largest_load(problem) if problem.queues else 0


def ring_entries(problem: Problem, policy: Policy | None) -> int:
    """Return the rows of the largest table that the simulator keeps."""
    slots, shift = packet_ring(problem, policy)
    reports = bool(problem.report_periods) or not (policy is None or policy.followable)
    sendings = (slots << shift) * (largest_load(problem) if problem.queues else 1)
    return max(sendings, pool_size(problem) // 8, slots * problem.N // 8 * reports)
