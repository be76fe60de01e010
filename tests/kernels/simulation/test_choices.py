"""The simulator's shortcuts to a choice, against looking at everything afresh in every slot."""

import naive
import noisy_naive
import numpy as np
import pytest
from downlinks import UNIFORM, cases, laws, reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, MarkovChannel, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES, custom_policy
from arqcube.kernels.policies.chooser import Chooser
from arqcube.kernels.policies.ranking import building as ranking
from arqcube.kernels.policies.ranking.worths import WORD_AGES
from arqcube.kernels.replay import replay_policy
from arqcube.kernels.simulation.channels import Measured
from arqcube.kernels.simulation.laws import LOST, delay_table
from arqcube.kernels.simulation.simulator import Simulator
from arqcube.kernels.simulation.tally import EARNED, Span, blank_tally
from arqcube.kernels.station import building, search

RANKINGS = ["greedy", "greedy_spread", "last_bit", "whittle", "whittle_delay"]
FOR_QUEUES = ["max_weight", "whittle_queue", "whittle_deadline"]


def patient(belief, p, r, in_flight):
    return belief - 0.13 * in_flight


def word_at(seed, place):
    word = (seed + place * 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def drawn_delay(law, key, slot):
    """The delay of a user's packet, by SplitMix64 and the alias table."""
    draw, table = word_at(key, slot) % 2**32, delay_table(law)[slot % law.period]
    threshold, own, alias = table[draw * len(table) >> 32]
    return int(own if draw < threshold else alias)


def earned(simulator, slots, runs, seed):
    N, classes = len(simulator.cell.station.users), simulator.cell.world.channels["user_class"]
    tally = blank_tally(simulator, Span(0, slots), runs, users=N, classes=classes.max() + 1)
    simulator.run(np.uint64(seed), tally)
    return tally.users[..., EARNED]


def filtered(link, user, bits, trusting):
    """P(ON) in the slot of the newest bit, by a filter through every slot from the first."""
    channel = (link.p, link.r, link.success_on, link.success_off)
    p, r, on, off = (naive.exact(values[user]) for values in channel)
    belief = r / (1 - p + r) if link.start is None else naive.exact(link.start[user])
    for slot in range(max(bits) + 1):
        belief = r + (p - r) * belief if slot else belief
        if slot in bits:
            if_on, if_off = (x if bits[slot] else 1 - x for x in (on, off))
            total = belief * if_on + (1 - belief) * if_off
            impossible = belief if on == off else bits[slot]
            belief = belief * if_on / total if total else impossible
    return float(bits[max(bits)] if trusting else belief)


def follow(case, policy, trace, keys):
    """Return each user's successes over a trace."""
    link, N = case.link, len(case.p)
    chooser, packets, earned = Chooser(as_problem(link, case.weights), policy), [], [0] * N
    for slot, states in enumerate(trace.tolist()):
        bits = [{} for _ in range(N)]
        for sent, (user, bit, delay) in enumerate(packets):
            if delay != LOST and sent + delay < slot:
                bits[user][sent] = bit
        newest, flights, last = [max(x, default=-1) for x in bits], [[] for _ in bits], [-1] * N
        for sent, (user, _, _) in enumerate(packets):
            law, last[user] = link.delay.phases[sent % link.delay.period], sent
            if sent > newest[user] and (law.geometric or slot - sent < law.reach):
                flights[user].append(slot - sent)
        known = (
            [bits[user].get(newest[user], -1) for user in range(N)],
            [slot - max(sent, 0) for sent in newest],
            [chooser.in_flight(user, ages, slot) for user, ages in enumerate(flights)],
            [filtered(link, u, bits[u], not chooser.filters) if bits[u] else 0 for u in range(N)],
            sorted(range(N), key=lambda user: last[user] * chooser.policy.spread),
        )
        user = chooser.choose_many(*(np.array([each]) for each in known)).item()
        packets.append((user, states[user], drawn_delay(link.delay, keys[user], slot)))
        earned[user] += states[user]
    return earned


@pytest.mark.slow
@pytest.mark.parametrize("policy", [*RANKINGS, patient])
@settings(max_examples=12)
@given(case=cases(users=(2, 4)) | noisy_naive.cases(users=(2, 4)), seed=st.integers(0, 999))
def test_it_serves_as_a_station_that_filters_from_scratch(policy, case, seed):
    rule = custom_policy(policy) if callable(policy) else POLICIES[policy]
    trace = np.random.default_rng(seed).integers(0, 2, (25, len(case.p)), dtype=np.int8)
    simulator = Simulator(as_problem(case.link, case.weights), rule, trace=Measured(trace))
    got = earned(simulator, 25, 1, seed)[0].tolist()
    assert got == follow(case, rule, trace, simulator.cell.world.paths.rows["key"].tolist())


def expect_the_same_without_ceilings(problem, policy, slots, seed):
    fast = [Simulator(problem, policy, by_belief=False)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "LATE_TREE_FROM", search.TREE_FROM)
        fast.append(Simulator(problem, policy, by_belief=False))
        patch.setattr(building, "_steady_worths", lambda link, *_: np.full(link.N, np.inf))
        patch.setattr(search, "LATE_TREE_FROM", 10**9)
        expected = earned(Simulator(problem, policy, by_belief=False), slots, 2, seed)
    for simulator in fast:
        np.testing.assert_array_equal(earned(simulator, slots, 2, seed), expected)


# Several share the steady state 0.5, and some sit on the boundary.
CHANNELS = [(0.9, 0.1), (0.7, 0.3), (0.6, 0.4), (0.4, 0.6), (0.5, 0.5), (0.8, 0.05), (0.95, 0.04)]
CHANNELS += [(0.1, 0.8), (1, 0), (0, 1), (0.9, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("policy", RANKINGS)
@settings(max_examples=30)
@given(
    channels=st.lists(st.sampled_from(CHANNELS), min_size=1, max_size=4),
    N=st.sampled_from([3, 9, 30]),
    delay=laws | st.just(12),
    noise=st.sampled_from([(1, 0), (1, 0), (0.9, 0.2)]),
    seed=st.integers(0, 999),
)
def test_ceilings_never_change_a_choice(policy, channels, N, delay, noise, seed):
    rng = np.random.default_rng(seed)
    p, r = np.array(channels)[rng.integers(len(channels), size=N)].T
    start = rng.choice([0.1, 0.5, 0.6], N) if (1, 0) in channels or seed % 3 == 0 else None
    weights = tuple(rng.choice([0.5, 1.0], N).tolist()) if seed % 4 == 0 else None
    link = Downlink(p, r, N, delay, start, success_on=noise[0], success_off=noise[1])
    expect_the_same_without_ceilings(as_problem(link, weights), POLICIES[policy], 1500, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [*RANKINGS, "proportional_fair", "whittle_fair", *FOR_QUEUES],
)
@settings(max_examples=15)
@given(N=st.sampled_from([5, 30, 70]), K=st.integers(2, 4), seed=st.integers(0, 999))
def test_ceilings_never_change_the_best_k(policy, N, K, seed):
    rng = np.random.default_rng(seed)
    channels = np.array([(0.9, 0.1), (0.7, 0.3), (0.6, 0.4), (0.8, 0.05), (0.1, 0.8), (0.5, 0.5)])
    noise = 0.1 * (seed % 3 == 0)
    if noise:  # where noisy channels forget fast, beliefs soon differ by rounding alone
        channels[1:3] = (0.95, 0.05), (0.9, 0.05)
    p, r = channels[rng.choice(rng.choice(6, 3), N)].T
    delays = [[0, 2, {"uniform": [0, 3]}][each] for each in rng.choice(rng.choice(3, 2), N)]
    cell = {"K": K, "success_on": 1 - noise, "window": rng.choice([None, 1, 2])}
    cell["report_period"] = rng.choice([None, None, 9])
    if policy in FOR_QUEUES or seed % 4 == 0:
        cell |= {"arrival": rng.choice([0.2, 0.5]) * K / N, "deadline": 20}
    link = Downlink(p, r, N, {"per_user": delays}, **cell)
    problem = as_problem(link, cost=rng.choice([0, 0, 0.55]))
    expect_the_same_without_ceilings(
        problem, POLICIES[policy], 8000 if seed % 5 == 0 else 800, seed
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "greedy_spread", "proportional_fair", "max_weight"])
@settings(max_examples=15)
@given(N=st.sampled_from([3, 10, 40]), K=st.integers(1, 3), seed=st.integers(0, 999))
def test_ceilings_on_chains_never_change_a_choice(policy, N, K, seed):
    rng = np.random.default_rng(seed)

    def chain(states):
        moves = rng.dirichlet(np.full(states, 0.3), states) + 0.01
        moves = 0.03 * moves / moves.sum(axis=1, keepdims=True) + 0.97 * np.eye(states)
        return MarkovChannel(moves, rng.random((states, 3)), rates=[1, 2, 4])

    chains = [chain(3), chain(9)]
    cell = {"K": K, "window": rng.choice([None, 2]), "report_period": rng.choice([None, 30])}
    if policy == "max_weight" or seed % 3 == 0:
        cell["arrival"] = rng.choice([0.2, 0.6]) * K / N
    channel = [chains[each] for each in rng.integers(2, size=N)]
    link = Downlink(channel=channel, N=N, delay={"uniform": [0, 3]}, **cell)
    problem = as_problem(link, rng.choice([0.7, 1], N), cost=rng.choice([0, 0, 1.5]))
    expect_the_same_without_ceilings(problem, POLICIES[policy], 500, seed)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["proportional_fair", "whittle_fair"])
@settings(max_examples=15)
@given(N=st.sampled_from([60, 200]), K=st.integers(1, 4), seed=st.integers(0, 999))
def test_lines_of_users_without_an_ack_never_change_a_choice(policy, N, K, seed):
    rng = np.random.default_rng(seed)
    channels = np.array([(0.9, 0.02), (0.95, 0.04), (0.8, 0.05), (0.5, 0.5)])
    p, r = channels[rng.choice(rng.choice(4, 2), N)].T
    delay = [0, 3, {"uniform": [0, 3]}, {"per_slot": [0, 2]}][rng.integers(4)]
    cell = {"window": rng.choice([None, 1]), "report_period": rng.choice([None, None, 300])}
    problem = as_problem(Downlink(p, r, N, delay, K=K, **cell), cost=rng.choice([0, 0, 0.2]))
    expect_the_same_without_ceilings(problem, POLICIES[policy], 1500, seed)


@pytest.mark.slow
@pytest.mark.parametrize("policy", RANKINGS)
@settings(max_examples=10)
@given(N=st.sampled_from([20, 90]), K=st.integers(9, 18), seed=st.integers(0, 999))
def test_the_first_floor_never_changes_a_choice_of_many(policy, N, K, seed):
    rng = np.random.default_rng(seed)
    p, r = np.array(CHANNELS[:8])[rng.choice(rng.choice(8, 2), N)].T
    link = Downlink(p, r, N, int(rng.integers(5)), K=K, window=rng.choice([None, 2]))
    problem = as_problem(link, cost=rng.choice([0, 0.4]))
    expect_the_same_without_ceilings(problem, POLICIES[policy], 600, seed)


@pytest.mark.parametrize(
    "delay", [1, 6, 7, 26, 61, 62, {"uniform": [3, 40]}, {"geometric": 0.2, "loss": 0.1}]
)
def test_a_word_of_ages_gives_the_pattern_that_the_packets_give(delay, monkeypatch):
    problem, policy = as_problem(Downlink(0.99, 0.005, 7, delay, K=2)), POLICIES["whittle_delay"]
    by_word, stack = Simulator(problem, policy), ranking._stack

    def too_wide_for_a_word(tables):
        indices, traits = stack(tables)
        return indices._replace(flags=np.pad(indices.flags, [(0, 0), (0, WORD_AGES)])), traits

    monkeypatch.setattr(ranking, "_stack", too_wide_for_a_word)
    by_packets = Simulator(problem, policy)
    assert by_word.cell.station.needs.patterns
    np.testing.assert_array_equal(earned(by_word, 3000, 2, 0), earned(by_packets, 3000, 2, 0))


def test_greedy_tells_apart_many_channels_with_one_steady_state():
    p = np.random.default_rng(0).permutation(np.arange(60, 100)) / 100
    problem = as_problem(Downlink(p, np.round(1 - p, 2), delay=UNIFORM))
    greedy, own = POLICIES["greedy"], custom_policy(lambda belief, p, r, in_flight: 0.0)
    ours, theirs = (earned(Simulator(problem, x), 20_000, 1, 1) for x in (greedy, own))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "genie", "random"])
def test_noisy_intervals_cover_the_reference_values(policy):
    misses = []
    for case in reference("noisy_finite_horizon"):
        link, exact = noisy_naive.reference_link(case), case["value"][policy] / case["horizon"]
        result = evaluate(link, policy, case["horizon"], method="simulated", tolerance=0.004)
        misses.append(abs(result.throughput - exact) / (result.upper - result.throughput))
    assert max(misses) < 2
    assert np.mean(np.array(misses) < 1) > 0.8


@pytest.mark.parametrize(("policy", "expected"), [("greedy", 0.7051), ("last_bit", 0.6574)])
def test_trusting_the_last_bit_costs_on_a_noisy_channel(policy, expected):
    link = Downlink(0.99, 0.01, 3, 1, success_on=0.8, success_off=0.3)
    assert evaluate(link, policy, tolerance=8e-4).throughput == pytest.approx(expected, abs=1.5e-3)


def test_a_score_s_belief_is_the_chance_of_success():
    link = Downlink([0.9, 0.8], [0.1, 0.3], delay=1, success_on=[0.9, 0.7], success_off=[0.1, 0.2])
    trace = np.random.default_rng(0).integers(0, 2, (500, 2))
    own = replay_policy(link, lambda belief, p, r, in_flight: belief, trace)
    assert own.user_throughput == replay_policy(link, "greedy", trace).user_throughput
    assert min(own.user_throughput) > 0.1


def test_replay_of_a_noisy_trace_earns_what_the_model_says():
    rng, link = (
        np.random.default_rng(0),
        Downlink(0.98, 0.02, 3, UNIFORM, success_on=0.8, success_off=0.3),
    )
    states = np.cumsum(rng.random((200_000, 3)) < 0.02, axis=0) % 2
    trace = (rng.random(states.shape) < 0.3 + 0.5 * states).astype(int)
    policies = ("last_bit", "greedy", "genie")
    trusting, greedy, genie = (replay_policy(link, x, trace, runs=2).throughput for x in policies)
    for policy, measured in (("last_bit", trusting), ("greedy", greedy)):
        assert measured == pytest.approx(
            evaluate(link, policy, tolerance=0.002).throughput, abs=0.01
        )
    assert greedy + 0.005 < genie < evaluate(link, "genie").throughput
