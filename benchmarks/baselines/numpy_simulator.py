"""The simulator a careful researcher would write: NumPy, vectorised over runs.

It is the stated baseline for simulation speed. Greedy policy, identical channels,
steady-state start. Run it to see its speed here.
"""

import time

import numpy as np


def simulate_greedy(p, r, users, delay, horizon, runs, seed=0):
    """Return the mean throughput and its standard error."""
    rng = np.random.default_rng(seed)
    steady, run, depth = r / (1 - p + r), np.arange(runs), len(delay)
    cdf = np.cumsum(delay)[:-1]
    on = rng.random((runs, users)) < steady
    excess = np.zeros((runs, users))  # belief minus steady state
    heard = np.full((runs, users), -1)
    sent_to = np.zeros((depth, runs), int)
    sent_bit = np.zeros((depth, runs), bool)
    due = np.full((depth, runs), -1)
    total = np.zeros(runs)
    for t in range(horizon):
        chosen = excess.argmax(axis=1)
        bit = on[run, chosen]
        total += bit
        k = t % depth
        sent_to[k], sent_bit[k], due[k] = chosen, bit, t + np.searchsorted(cdf, rng.random(runs))
        for age in range(min(depth - 1, t), -1, -1):
            k = (t - age) % depth
            fresh = np.flatnonzero((due[k] == t) & (heard[run, sent_to[k]] < t - age))
            heard[fresh, sent_to[k, fresh]] = t - age
            excess[fresh, sent_to[k, fresh]] = (sent_bit[k, fresh] - steady) * (p - r) ** age
        excess *= p - r
        on = rng.random((runs, users)) < np.where(on, p, r)
    return total.mean() / horizon, total.std(ddof=1) / horizon / runs**0.5


if __name__ == "__main__":
    start = time.perf_counter()
    mean, error = simulate_greedy(0.9, 0.1, 20, [1 / 3] * 3, 1000, 4000)
    seconds = time.perf_counter() - start
    print(f"{mean:.5f} +- {error:.5f} in {seconds:.2f} s, {seconds / 4e6 * 1e9:.0f} ns a slot")
