"""Greedy on a chain with several rates, as a careful researcher would write it in NumPy.

It is vectorised over runs and users. Identical channels, a fixed delay, K users per slot.
"""

import numpy as np


def greedy_throughputs(
    transitions, success, rates, steady, N, K, delay, warm_up, slots, runs, seed=0
):
    """Return each run's throughput over the slots after its warm-up."""
    rng, run = np.random.default_rng(seed), np.arange(runs)[:, None]
    moves = np.cumsum(transitions, axis=1)[:, :-1]
    rewards = np.linalg.matrix_power(transitions, delay) @ (success * rates)
    states = rng.choice(len(steady), (runs, N), p=steady)
    beliefs = np.tile(steady, (runs, N, 1))  # about the slot whose feedback comes next
    in_flight, total = [], np.zeros(runs)
    for slot in range(warm_up + slots):
        expected = (beliefs.reshape(runs * N, -1) @ rewards).reshape(runs, N, -1)
        users = np.argpartition(-expected.max(axis=2), K - 1, axis=1)[:, :K]
        chosen = expected[run, users].argmax(axis=2)
        acks = rng.random((runs, K)) < success[states[run, users], chosen]
        total += (acks * rates[chosen]).sum(axis=1) * (slot >= warm_up)
        in_flight.append((users, chosen, acks))
        if slot >= delay:
            users, chosen, acks = in_flight.pop(0)
            heard = beliefs[run, users] * np.where(
                acks[..., None], success.T[chosen], 1 - success.T[chosen]
            )
            beliefs[run, users] = heard / heard.sum(axis=2, keepdims=True)
            beliefs = (beliefs.reshape(runs * N, -1) @ transitions).reshape(beliefs.shape)
        states = (rng.random((runs, N, 1)) > moves[states]).sum(axis=2)
    return total / slots
