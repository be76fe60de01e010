"""The exact solver a careful researcher would write: a memoised recursion with user symmetry.

It is the stated baseline for exact-solver speed. Identical channels, steady-state start.
A user is (latest known bit or -1, its age, ages of the feedback in flight).
"""

import time
from functools import cache
from itertools import product
from math import prod


def optimal_value(p, r, users, delay, horizon):
    steady = r / (1 - p + r)
    hazard = [w / sum(delay[d:]) for d, w in enumerate(delay)]

    def belief(bit, age):
        return steady if bit < 0 else steady + (bit - steady) * (p - r) ** age

    def aged(bit, age, flight):
        return bit, 0 if bit < 0 else age + 1, tuple(a + 1 for a in flight)

    @cache
    def outcomes(user):
        bit, age, flight = user
        out, silent, newer = [], 1.0, ()
        for a in flight:
            on = belief(bit, age - a)
            out += [(silent * hazard[a] * w, aged(b, a, newer)) for b, w in ((1, on), (0, 1 - on))]
            silent *= 1 - hazard[a]
            newer += (a,)
        out.append((silent, aged(bit, age, newer)))
        return [o for o in out if o[0] > 0]

    @cache
    def value(left, state):
        if left == 1:
            return max(belief(bit, age) for bit, age, _ in state)
        best = 0.0
        for (bit, age, flight), i in {u: i for i, u in enumerate(state)}.items():
            sent = (*state[:i], (bit, age, (0, *flight)), *state[i + 1 :])
            future = sum(
                prod(w for w, _ in combo) * value(left - 1, tuple(sorted(u for _, u in combo)))
                for combo in product(*map(outcomes, sent))
            )
            best = max(best, belief(bit, age) + future)
        return best

    return value(horizon, ((-1, 0, ()),) * users)


if __name__ == "__main__":
    start = time.perf_counter()
    print(optimal_value(0.9, 0.1, 4, [1 / 3] * 3, 10), f"in {time.perf_counter() - start:.2f} s")
