"""The long-run optimum beside Storm's belief exploration: the gap that each has in the same time.

Each tries ever larger budgets, and keeps the best call that took at most `SECONDS`. Storm gets that
time for each end of its interval. It solves the problem at a discount, since it has no long-run
averages for POMDPs.
"""

import multiprocessing
import time
import warnings

from arqcube.kernels import Downlink, ToleranceWarning, evaluate

from .measure import Row, best_of, duration

SECONDS, DISCOUNT, USERS = 3.0, 0.99, 3
CHANNELS = ((0.9, 0.1, 1.0, 0.0), (0.9, 0.1, 0.9, 0.2), (0.99, 0.01, 0.8, 0.3))


def _ours(link, seconds):
    """Return the narrowest interval that one call gave in time, and what that call took."""
    found = []
    for step in range(8):
        with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
            budget = {"tolerance": 1e-7, "max_states": 125_000 << step}
            took, result = best_of(1, lambda budget=budget: evaluate(link, "optimal", **budget))
        found += [(result.upper - result.lower, took, result)] * (took <= seconds or step == 0)
        if took > 0.7 * seconds or found[-1][0] <= 2e-7:
            break
    return min(found, key=lambda trial: trial[:2])


def _storm(side, channel, seconds):
    """Return Storm's best bound on one side. A call cannot be interrupted, so it has a process."""
    from .baselines.storm_pomdp import ever_better_bounds

    context, bounds = multiprocessing.get_context("spawn"), []
    incoming, outgoing = context.Pipe(duplex=False)
    process = context.Process(
        target=ever_better_bounds, args=(side, channel, USERS, DISCOUNT, outgoing)
    )
    process.start()
    outgoing.close()
    try:
        deadline = time.monotonic() + 2.5 * seconds
        while incoming.poll(seconds if bounds else 60) and (
            not bounds or time.monotonic() < deadline
        ):
            bounds.append(incoming.recv())
    finally:
        process.kill()
        process.join()
    return min(bounds) if side == "upper" else max(bounds)


def general_solver(seconds=SECONDS):
    for p, r, on, off in CHANNELS:
        link = Downlink(p, r, USERS, 1, success_on=on, success_off=off)
        _ours(link, 0)  # compiles the kernels
        gap, took, result = _ours(link, seconds)
        lower, upper = (_storm(side, (p, r, on, off), seconds) for side in ("lower", "upper"))
        # From the steady state, no discounted throughput exceeds the long run's.
        if lower > result.upper + 1e-6:
            raise SystemExit(f"{link}: Storm reaches {lower}, above our bound {result.upper}")
        noise = f"success {on} and {off}" if link.noisy else "clean"
        yield Row(
            f"gap in {seconds:g} s, N={USERS}, delay 1, p={p}, r={r}, {noise}",
            f"{gap:.2g} at {result.throughput:.4f}, in {duration(took)}",
            f"Storm at discount {DISCOUNT}: {upper - lower:.2g}, from {lower:.4f} to {upper:.4f}",
            f"{(upper - lower) / gap:,.0f} times narrower",
        )


BENCHMARKS = [general_solver]
