"""The age of information under `aoi_greedy`, as a careful researcher would write it with SimPy.

Identical clean channels, a fixed delay, one user per slot, and a fresh packet always at hand.
"""

import random
from collections import deque

import simpy


def mean_age(p, r, N, delay, warm_up, slots, seed=0):
    """Return the mean age over the users and the slots after the warm-up."""
    draw, users, steady = random.Random(seed).random, range(N), r / (1 - p + r)
    total = [0]

    def step(known, served, ack=None):
        """Carry P(ON), E[age and ON] and E[age and OFF] through a slot."""
        on, age_on, age_off = known
        if ack is not None:
            on, age_on, age_off = (1.0, 0.0, 0.0) if ack else (0.0, 0.0, age_off / (1 - on))
        age_on, age_off = (0.0 if served else age_on) + on, age_off + 1 - on
        later_on = p * age_on + r * age_off
        return r + (p - r) * on, later_on, age_on + age_off - later_on

    def station(env):
        on, ages = [draw() < steady for _ in users], [1] * N
        heard = [(steady, steady, 1 - steady)] * N  # before the oldest packet in flight
        now, in_flight = list(heard), deque()
        while True:
            user = max(users, key=lambda u: now[u][1])
            ages = [age + 1 for age in ages]
            if on[user]:
                ages[user] = 1
            total[0] += sum(ages) * (env.now >= warm_up)
            in_flight.append((user, on[user]))
            now = [step(now[u], u == user) for u in users]
            if len(in_flight) > delay:
                told, ack = in_flight.popleft()
                heard = [step(heard[u], u == told, ack if u == told else None) for u in users]
                now[told] = heard[told]
                for served, _ in in_flight:
                    now[told] = step(now[told], served == told)
            on = [draw() < (p if x else r) for x in on]
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(station(env))
    env.run(until=warm_up + slots)
    return total[0] / (N * slots)
