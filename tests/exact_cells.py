"""Cells whose results are known exactly, and seeded families of them.

One user without delay is a Markov chain of its queue and channel. So is each user of a cell with
K = N, since they never compete.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from arqcube.kernels import Downlink

NEGLIGIBLE = 1e-11


class Exact(NamedTuple):
    """`beyond[n]` is the share of the delivered packets whose latency is above n."""

    offered: float
    dropped: float
    beyond: np.ndarray

    @property
    def latency(self):
        return self.beyond.sum()

    def quantile(self, share):
        return int(np.argmax(self.beyond <= 1 - share))

    def missed(self, deadline):
        late = self.beyond[min(deadline, len(self.beyond) - 1)]
        return self.dropped + (1 - self.dropped) * late


def batch_law(arrival, traffic):
    if traffic == "poisson":
        return stats.poisson.pmf(np.arange(20), arrival)
    size = 1 if traffic == "bernoulli" else traffic["burst"]
    law = np.zeros(size + 1)
    law[0], law[size] = 1 - arrival / size, arrival / size
    return law


def steady_queue(moves, success, batches, most):
    """Return the law of the queue before a slot's arrivals, by its length and the slot's state."""
    lengths, sizes = np.arange(most + 1), np.flatnonzero(batches)
    ends = np.minimum(lengths[:, None] + sizes, most).ravel()
    arrive = sparse.csr_array(
        (np.tile(batches[sizes], most + 1), (lengths.repeat(len(sizes)), ends)), (most + 1,) * 2
    )
    leave = sparse.csr_array((np.ones(most + 1), (lengths, np.maximum(lengths - 1, 0))))
    leave.resize(most + 1, most + 1)
    step = sparse.kron(arrive @ leave, success[:, None] * moves)
    step += sparse.kron(arrive, (1 - success)[:, None] * moves)
    balance = (step.T - sparse.eye_array(step.shape[0])).tocsc()
    # The equations fix the law but for a factor, so one likely state is given the weight 1.
    overloaded = batches @ np.arange(len(batches)) > steady_state(moves) @ success
    pinned = len(success) * (most - overloaded) * overloaded + int(np.argmax(success))
    others = np.delete(np.arange(step.shape[0]), pinned)
    law = np.ones(step.shape[0])
    law[others] = spsolve(balance[others][:, others], -balance[others][:, [pinned]].toarray())
    return (law / law.sum()).reshape(most + 1, -1)


def steady_state(moves):
    system = np.vstack([(moves.T - np.eye(len(moves)))[1:], np.ones(len(moves))])
    return np.linalg.solve(system, np.eye(len(moves))[-1])


def one_queue(moves, success, arrival, traffic="bernoulli", buffer=None):
    """Return the results of one user whose channel has the transitions `moves`."""
    moves, success, batches = np.array(moves), np.array(success), batch_law(arrival, traffic)
    most = buffer or 4 * len(batches) + 64
    law = steady_queue(moves, success, batches, most)
    while not buffer and law[most // 2 :].sum() > 1e-9:
        law = steady_queue(moves, success, batches, most := 2 * most)
    # The packets that come to stand at each place, by the state of their first slot.
    at_least = batches[::-1].cumsum()[::-1][1:]
    placed = np.column_stack([np.convolve(x, at_least) for x in law.T])
    dropped, waiting = placed[most:].sum() / arrival * bool(buffer), placed[:most]
    waiting, beyond = waiting / waiting.sum(), [1.0]
    while beyond[-1] > NEGLIGIBLE:
        after = waiting * (1 - success)
        after[:-1] += waiting[1:] * success
        waiting = after @ moves
        beyond.append(waiting.sum())
    return Exact(arrival, dropped, np.array(beyond))


def one_user(p, r, arrival, traffic="bernoulli", buffer=None, success_on=1.0, N=1):
    assert N == 1
    return one_queue([[1 - r, r], [1 - p, p]], [0, success_on], arrival, traffic, buffer)


def together(users):
    """Return the results of some independent users as one cell."""
    offered = sum(x.offered for x in users)
    delivered = [x.offered * (1 - x.dropped) for x in users]
    beyond = np.zeros(max(len(x.beyond) for x in users))
    for user, packets in zip(users, delivered, strict=True):
        beyond[: len(user.beyond)] += user.beyond * packets / sum(delivered)
    return Exact(offered, sum(x.offered * x.dropped for x in users) / offered, beyond)


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _drawn_user(rng, rarest):
    """Outages come once in up to 1 / `rarest` slots, and so may bursts."""
    leaving, r = _log_uniform(rng, rarest, 0.5), _log_uniform(rng, 0.02, 0.9)
    success_on = 1.0 if rng.random() < 0.7 else 1 - _log_uniform(rng, 1e-3, 0.3)
    service = success_on * r / (leaving + r)
    buffer = round(_log_uniform(rng, 2, 100)) if rng.random() < 0.4 else None
    load = _log_uniform(rng, 0.01, 0.85) if not buffer else _log_uniform(rng, 0.1, 2)
    arrival = min(load * service, 0.95)
    size = max(min(round(_log_uniform(rng, 2, 200)), int(arrival / rarest)), 2)
    traffic = ["bernoulli", "poisson", {"burst": size}][rng.choice(3, p=[0.4, 0.2, 0.4])]
    user = {"p": 1 - leaving, "r": r, "arrival": arrival, "success_on": success_on}
    return {name: round(x, 7) for name, x in user.items()} | {"traffic": traffic, "buffer": buffer}


def drawn_cell(seed, rarest=1e-4):
    """Return a cell of one user, or of two that never compete, with each user's exact results."""
    rng = np.random.default_rng(seed)
    users = [_drawn_user(rng, rarest) for _ in range(1 + (rng.random() < 0.25))]
    link = Downlink(**{name: [x[name] for x in users] for name in users[0]}, K=len(users))
    return link, [one_user(**user) for user in users]


def exact_measures(users):
    """Return the exact values of a cell's measures, by name."""
    cell = together(users)
    quantiles = {"latency_median": 0.5, "latency_p99": 0.99, "latency_p999": 0.999}
    found = {name: cell.quantile(share) for name, share in quantiles.items()}
    return found | {"latency": cell.latency, "dropped": cell.dropped}


def drawn_shares(seed):
    """Return a cell of unlike users, a horizon, and the exact fairness of `random` there."""
    rng = np.random.default_rng(seed)
    N = round(_log_uniform(rng, 2, 400))
    kinds = rng.choice([2, 3, N])
    p, r = (np.resize(rng.uniform(*ends, kinds).round(3), N) for ends in ((0.3, 0.98), (0.02, 0.5)))
    link = Downlink(p, r, K=int(rng.integers(1, min(N, 4) + 1)))
    rates = r / (1 - p + r) * link.K / N
    exact = {"jain": rates.mean() ** 2 / (rates**2).mean(), "geometric_mean": stats.gmean(rates)}
    return link, rng.choice([200, math.inf]), exact | {"min_rate": rates.min()}
