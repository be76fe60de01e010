"""The compiled station and world, and the schedulers, against their plain twin on random cells."""

import math
from collections import Counter

import numpy as np
import pytest
from plain_cell import PlainStation, PlainWorld

from arqcube.kernels import Downlink, MarkovChannel, custom_policy, load_scheduler, make_scheduler
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.simulation.channels import Measured
from arqcube.kernels.simulation.simulator import Simulator
from arqcube.kernels.simulation.tally import EARNED, Span, blank_tally

pytestmark = pytest.mark.slow

FIRST, END, FOLLOW = 6, 36, 8
LADDER = [{"rate": rate, "snr": f"{snr}dB"} for rate, snr in [(1, 2), (2, 7), (3, 11)]]
CHAINS = [
    MarkovChannel.rayleigh(snr=snr, doppler="12Hz", slot="1ms", states=3, mcs=LADDER)
    for snr in ("7dB", "9dB")
]
LOST = {"pmf": [1], "loss": 1}
COLUMNS = [
    "sends",
    "successes",
    "rates",
    "first_sends",
    "first_failures",
    "offered",
    "dropped",
    "delivered",
    "expired",
    "given_up",
    "replaced",
    "unfinished",
    "latency",
    "lost_wait",
    "judged",
    "in_time",
    "first_backlog",
    "last_backlog",
    "area",
    "deliveries",
    "losses",
]


def everything(
    belief,
    in_flight,
    since_served,
    since_ack,
    mean_rate,
    expected_rate,
    weight,
    user,
    user_class,
    slot,
    queue=1,
    age=0,
):
    waits = 0.11 * since_served + 0.07 * since_ack + 0.13 * age + 0.017 * queue - 0.3 * in_flight
    return weight * (belief + expected_rate + waits - 9 * mean_rate) + 0.05 * (
        (user + slot + user_class) % 3
    )


def fresh(aoi, belief):
    return aoi * belief**2


def called(function, row):
    return function(
        *(row[name] for name in function.__code__.co_varnames[: function.__code__.co_argcount])
    )


SCORES = {
    "earliest_deadline": lambda row: -row["slack"],
    "aoi_greedy": lambda row: row["weight"] * row["aoi_gain"],
    "oldest_first": lambda row: row["weight"] * row["aoi"],
    "olla": lambda row: row["weight"] * row["load"],
    "olla_fair": lambda row: row["weight"] * row["load"],
    "everything": lambda row: called(everything, row),
    "fresh": lambda row: row["weight"] * called(fresh, row),
}
READ_AGES = ("aoi_greedy", "oldest_first", "fresh")


def random_cell(name, seed):
    """Return a link, the keywords of its problem, a trace and what gets through at each level."""
    rng = np.random.default_rng([seed, len(name)])
    N = int(rng.integers(2, 5))

    def pick(*options):
        return options[rng.integers(len(options))]

    def each(*options):
        few = pick(*options), pick(*options)
        return [pick(*few) for _ in range(N)]

    on_chains = "olla" in name or pick(True, False, False)
    queued = name in ("max_weight", "earliest_deadline") or pick(True, False)
    laws = each(0, 1, 3, {"per_slot": [3, 0, 1]}, {"per_slot": [2, LOST, 1]})
    link = {"N": N, "K": int(rng.integers(1, N + 1)), "delay": {"per_user": laws}}
    link |= {"window": each(None, 1, 2), "report_period": each(None, None, 1, 5)}
    if name == "genie":
        link["delay"], link["report_period"] = pick(0, 2), None
    if on_chains:
        link["channel"] = each(*CHAINS)
    else:
        link["p"], link["r"] = zip(*each((0.95, 0.05), (0.9, 0.05), (0.97, 0.13)), strict=True)
        noisy = name != "genie" and pick(True, False)
        link |= {"success_on": 0.9, "success_off": 0.2} if noisy else {}
        link["start"] = pick(None, each(0.3, 0.6))
    if queued:
        period = pick(1, 2, 8)
        link |= {"arrival": [x / period for x in each(0, 1, 1, 3)], "traffic": {"period": period}}
        link |= {"buffer": each(None, 2, 5), "attempts": each(None, 1, 2), "transit": each(0, 2)}
        link |= {"deadline": each(2, 5, 9), "expire": each(True, False), "timeout": each(1, 2, 5)}
        link["keep"] = each("all", "all", "newest")
        if name in READ_AGES:  # the station's ages are exact only if packets go out in order
            link |= {"keep": "newest", "buffer": None}
    else:
        link["timeout"] = [pick(1, 2, 5) if window else None for window in link["window"]]
    aim = {"weights": pick(None, tuple(each(1.0, 0.7, 1.6)))}
    aim |= pick({}, {"objective": "aoi"}, {"cost": 0.43})
    levels = (rng.random((END + FOLLOW, N)) < 0.25).cumsum(axis=0)
    if not on_chains:
        return Downlink(**link), aim, levels % 2, np.array([[0.0], [1.0]])
    return Downlink(**link), aim, np.array([1, 2, 1, 0])[levels % 4], np.tri(3)


POLICIES = [
    *SCORES,
    "greedy",
    "greedy_spread",
    "proportional_fair",
    "max_weight",
    "round_robin",
    "genie",
]


def policy_named(name):
    own = {"everything": (everything, 0.9), "fresh": (fresh, None)}.get(name)
    return custom_policy(own[0], rest_below=own[1]) if own else get_policy(name)


@pytest.mark.parametrize("name", POLICIES)
def test_the_simulator_and_a_scheduler_do_what_their_twin_does(name, tmp_path):
    policy = policy_named(name)
    for seed in range(20):
        link, aim, levels, success = random_cell(name, seed)
        problem = as_problem(link, **aim)
        scheduler = make_scheduler(link, policy, **aim) if policy.followable else None

        def watch(slot, ready, oldest, choice, feedback, reports, link=link, seed=seed):
            nonlocal scheduler
            if slot == 11 + seed:
                scheduler.save(tmp_path / "mine.npz")
                scheduler = load_scheduler(tmp_path / "mine.npz", policy)
            users = (
                scheduler.choose_users(ready, oldest=oldest)
                if link.arrival
                else scheduler.choose_users()
            )
            assert list(zip(users, scheduler.rate_indices, strict=True)) == choice, (seed, slot)
            for each in feedback:
                scheduler.feedback(*each)
            for each in reports:
                scheduler.report(*each)

        world = PlainWorld(problem, levels, success, FIRST, END, FOLLOW)
        wanted = world.run(
            PlainStation(problem, policy, SCORES.get(name)), *[watch] * bool(scheduler)
        )
        simulator = Simulator(problem, policy, trace=Measured(levels, success))
        classes, count = problem.reported_classes()
        span = Span(FIRST, END - FIRST, follow=FOLLOW)
        tally = blank_tally(simulator, span, 2, users=link.N, classes=count, groups=1)
        simulator.run(np.uint64(seed), tally)
        expect_the_same_sums(tally, wanted, problem, classes, seed)
        latencies = tally.latencies[0].sum(axis=0) / 2
        assert Counter({x: latencies[x] for x in np.flatnonzero(latencies)}) == world.latencies


def expect_the_same_sums(tally, wanted, problem, classes, seed):
    """The second run shows that nothing is left of the first."""
    ages = ["age", "peaks", "peak_age"] * (problem.objective.name == "aoi")
    earned = np.array([sums["earned"] for sums in wanted])
    net = earned @ problem.user_weights - problem.cost * sum(sums["sends"] for sums in wanted)
    for run in range(2):
        assert tally.users[run, :, EARNED].tolist() == earned.tolist(), seed
        assert math.isclose(tally.runs[run, EARNED], net, abs_tol=1e-9), seed
        for name in COLUMNS + ages:
            by_class = np.bincount(classes, [sums[name] for sums in wanted])
            assert tally.classes[name][run].tolist() == by_class.tolist(), (seed, name)
