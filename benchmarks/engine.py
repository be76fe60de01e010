"""The engine: what a slot costs with deadlines, rates, own scores and ages, and from Python."""

import statistics

import numpy as np

from arqcube.kernels import Downlink, MarkovChannel, custom_policy, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.simulation.simulator import Simulator
from arqcube.kernels.simulation.tally import Span, blank_tally

from .measure import at_most, best_of, median_of_three, require_agreement, speedup
from .release import LAST_RELEASE, run_script

WALKING = MarkovChannel.rayleigh(snr="10dB", doppler="2Hz", slot="1ms", states=8)

_SLOTS = """
import json, time, warnings
from arqcube.kernels import Downlink, evaluate
warnings.simplefilter("ignore")

def seconds(link, policy, horizon):
    options = dict(method="simulated", tolerance=1e-12, latency_tolerance=1e-12)
    times = []
    for _ in range(4):
        began = time.perf_counter()
        evaluate(link, policy, horizon, max_slots=16 * horizon, **options)
        times.append(time.perf_counter() - began)
    return min(times) / (16 * horizon)

print(json.dumps([
    seconds(Downlink(0.9, 0.05, 1000, 4, K=4), "whittle_fair", 4000),
    seconds(Downlink(0.9, 0.05, 1000, 4, K=4, arrival=0.0003), "whittle_queue", 20000),
    seconds(Downlink(0.9, 0.05, 1000, 4, K=4), "whittle_delay", 20000),
    seconds(Downlink(0.9, 0.05, 1000, 4, K=40), "whittle_delay", 2000),
]))
"""

_FROM_PYTHON = """
import json, random, time, warnings
import numpy as np
from arqcube.analysis import DownlinkEnv
from arqcube.kernels import Downlink, evaluate_scheduler, make_scheduler
warnings.simplefilter("ignore")

def best(work, slots):
    times = []
    for _ in range(5):
        began = time.perf_counter()
        work(slots)
        times.append(time.perf_counter() - began)
    return min(times) / slots

def driving(N):
    link = Downlink(0.9945, 0.0323, N, 26, K=4, arrival=0.015)
    draw, first = random.Random(0), make_scheduler(link, "whittle_queue")
    queues = [[draw.choice([0, 0, 1, 3]) for _ in range(N)] for _ in range(8)]
    queues = [queues[slot // 8 % 8] for slot in range(2000)]
    def work(slots):
        scheduler, sent = first.fresh(), []
        for slot in range(slots):
            sent.append(scheduler.choose_users(queues[slot]))
            for user in sent[slot - 26] if slot >= 26 else ():
                scheduler.feedback(user, slot - 26, draw.random() < 0.85)
    return best(work, 2000)

def stepping(slots):
    env.reset(seed=0)
    for slot in range(slots):
        env.step(slot % 50)

class Turns:
    slot = 0
    def choose(self):
        self.slot += 1
        return self.slot % 50
    def feedback(self, user, slot, ack):
        pass

def evaluating(slots):
    evaluate_scheduler(env.link, Turns, slots // 16, tolerance=1e-12, max_slots=slots)

env = DownlinkEnv(Downlink(0.9, 0.05, 50, 4), 10**6)
print(json.dumps([driving(50), driving(150), best(stepping, 5000), best(evaluating, 160_000)]))
"""


def _slot_seconds(link, policy, slots=200_000):
    problem = as_problem(link)
    simulator = Simulator(problem, get_policy(policy))

    def run():
        tally = blank_tally(simulator, Span(0, slots), 1, classes=link.N, groups=1)
        simulator.run(np.uint64(1), tally)

    return best_of(5, run)[0] / slots


def _both(script):
    return (run_script(script, release=x, commit=LAST_RELEASE) for x in (False, True))


def many_users():
    (fair, light, few, many), released = _both(_SLOTS)
    yield speedup("a slot of whittle_fair, N=1,000, K=4", fair, LAST_RELEASE, released[0], 5)
    yield speedup("a slot of whittle_queue, at a light load", light, LAST_RELEASE, released[1], 5)
    yield at_most("a slot of whittle_delay, N=1,000, K=40", many, "K=4", few, 12)


def from_python():
    works = [f"a slot of choose_users and feedback, N={N}, K=4" for N in (50, 150)]
    works += ["DownlinkEnv.step, N=50", "a slot of evaluate_scheduler around taking turns"]
    for work, ours, theirs, target in zip(
        works, *_both(_FROM_PYTHON), (15, 15, 10, 10), strict=True
    ):
        yield speedup(work, ours, LAST_RELEASE, theirs, target)


def budgets():
    cell = {"p": 0.9, "r": 0.1, "N": 12, "delay": 6, "K": 2, "arrival": 0.07}
    limits = {"deadline": 40, "window": 4, "attempts": 3, "expire": True}
    plain, limited = (_slot_seconds(Downlink(**cell, **x), "whittle_queue") for x in ({}, limits))
    yield at_most("a slot with a deadline, a window and attempts", limited, "none", plain, 1.3)


@median_of_three
def rates(warm_up=1000, slots=4000, runs=256):
    from .baselines.numpy_rates import greedy_throughputs

    link, tables = Downlink(channel=WALKING, N=16, K=2, delay=4), WALKING
    given = tables.transitions, tables.success, tables.rates, tables.steady, 16, 2, 4
    seconds, found = best_of(2, lambda: greedy_throughputs(*given, warm_up, slots, runs))
    aim, error = 0.005 * found.mean(), 1.96 * found.std(ddof=1) / runs**0.5
    evaluate(link, "greedy", tolerance=1)  # compiles
    timed = [
        best_of(2, lambda x=x: evaluate(link, "greedy", tolerance=aim, seed=x)) for x in range(5)
    ]
    require_agreement("rates", timed[0][1].throughput, found.mean(), 2 * (aim + error))
    work, ours = (
        "greedy to ±0.5%, 8 states, 6 rates, N=16, K=2",
        statistics.mean(x for x, _ in timed),
    )
    yield speedup(work, ours, "numpy_rates, from its spread", seconds * (error / aim) ** 2, 100)
    short, long = (
        _slot_seconds(Downlink(channel=WALKING, N=16, K=2, delay=x), "greedy") for x in (4, 400)
    )
    yield at_most("a slot of it at delay 400", long, "delay 4", short, 1.2)


def own_scores():
    def restated(belief, queue):
        return belief * queue

    link = Downlink(0.9, 0.05, 32, 4, K=4, arrival=0.0345)
    own, built_in = (_slot_seconds(link, x) for x in (custom_policy(restated), "max_weight"))
    yield at_most("a slot of a score that restates max_weight", own, "max_weight", built_in, 2)


@median_of_three
def ages(warm_up=1000, slots=20_000, runs=24):
    from .baselines.simpy_ages import mean_age

    timed = [
        best_of(1, lambda x=x: mean_age(0.8, 0.05, 12, 3, warm_up, slots, x)) for x in range(runs)
    ]
    times, found = zip(*timed, strict=True)
    mean, spread = statistics.mean(found), statistics.stdev(found)
    options = {"link": Downlink(0.8, 0.05, 12, 3), "policy": "aoi_greedy", "objective": "aoi"}
    evaluate(**options, tolerance=0.5)  # compiles
    ours = [best_of(2, lambda x=x: evaluate(**options, tolerance=0.005, seed=x)) for x in range(5)]
    require_agreement("ages", ours[0][1].aoi, mean, 0.01 * mean + 4 * spread / runs**0.5)
    theirs = min(times) * (1.96 * spread / (0.005 * mean)) ** 2
    work, seconds = "aoi_greedy's age to ±0.5%, N=12, delay 3", statistics.mean(x for x, _ in ours)
    yield speedup(work, seconds, "simpy_ages, from its spread", theirs, 100)


BENCHMARKS = [many_users, from_python, budgets, rates, own_scores, ages]
