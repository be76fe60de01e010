"""The optimum with K users served per slot and a fixed delay, by a plain memoised recursion."""

from functools import cache
from itertools import combinations, product
from math import prod


def optimum(p, r, N, K, delay, horizon):
    """Return the best expected total. Beliefs are about the oldest slot that is still unheard."""

    def later(belief, slots):
        return belief if slots == 0 else later(r + (p - r) * belief, slots - 1)

    @cache
    def value(beliefs, in_flight, left):
        if left == 0:
            return 0.0
        best = 0.0
        for served in combinations(range(N), K):
            total = sum(later(beliefs[user], len(in_flight)) for user in served)
            waiting = (*in_flight, served)
            if len(waiting) <= delay:
                total += value(beliefs, waiting, left - 1)
            else:
                for bits in product((0, 1), repeat=K):
                    heard = dict(zip(waiting[0], bits, strict=True))
                    chance = prod(abs(1 - bit - beliefs[user]) for user, bit in heard.items())
                    after = tuple(later(heard.get(user, beliefs[user]), 1) for user in range(N))
                    total += chance * value(after, waiting[1:], left - 1)
            best = max(best, total)
        return best

    return value((r / (1 - p + r),) * N, (), horizon)
