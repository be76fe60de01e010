"""Where equal users are known to get equal rates in the long run.

Equal users are not enough, since ties go to the lowest number and some policies never leave a user.
"""

import numpy as np

from ..arrays import Ints, Mask
from ..model.features import Feature
from ..model.problem import Problem
from ..policies.policy import Factor, Policy, Rule, queue_sign
from .events import never_forgets


def queue_order(problem: Problem, policy: Policy) -> Ints:
    """Return `queue_sign` where the paper's queue also breaks ties as the policy does, else 0.

    Beliefs of different ages tie if p = r, if the steady state is 0 or 1, or if a start is.
    """
    p, r = problem.p[:, 0], problem.r[:, 0]
    distinct = (p != r) & (p < 1) & (r > 0) & {0, 1}.isdisjoint(problem.start or ())
    return np.where(distinct & (problem.discount == 1), queue_sign(problem, policy), 0)


def shares_equally(problem: Problem, policy: Policy | None) -> Mask:
    """Return, by point, whether equal users with full queues take turns for ever."""
    if policy is None or policy.custom or policy.assumed or policy.learns or problem.queues:
        return np.zeros(problem.points, dtype=bool)
    blind = policy.rule in (Rule.RANDOM, Rule.ROUND_ROBIN) and problem.windows is None
    fair = policy.factor == Factor.FAIR and not any(law.silent for law in set(problem.delays))
    if blind or (fair and not (problem.cost or "olla_rate" in policy.reads)):
        mixes = ~never_forgets(problem) & ~(problem.p == 1).any(axis=1)
        return np.asarray(mixes)
    plain = policy.features == {Feature.RANKING} and problem.features <= {Feature.NOISE}
    # With one user served in a slot, no two beliefs tie.
    turns: Mask = (rotates(problem, policy) & problem.alike) | (queue_order(problem, policy) != 0)
    return turns & (plain and not problem.delay.silent)


def rotates(problem: Problem, policy: Policy | None) -> Mask:
    """Return, by point, whether enough NACKs put any user below an equal one that has waited."""
    p, r = problem.p, problem.r
    by_belief = policy is not None and policy.rises_with_belief and not policy.custom
    recovers = ((p > r) & (r > 0) & (p < 1) & (problem.channels.contrast > 0)).all(axis=1)
    return np.asarray(recovers & by_belief)
