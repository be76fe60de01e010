import math
import pickle
import random
import warnings

import naive
import pytest
from downlinks import UNIFORM, Case, cases, laws
from driving import live
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from arqcube.kernels import (
    Downlink,
    InputError,
    OptimalPolicy,
    State,
    ToleranceWarning,
    TooLargeError,
    UserState,
    evaluate,
    make_scheduler,
)


def asking(policy):
    """The brute force's rule that asks a policy object in every history."""

    def candidates(world, served, heard):
        slot, users = len(served), []
        for user in range(world.N):
            sent, bit = max(((s, b) for s, owner, b in heard if owner == user), default=(0, None))
            waiting = [slot - sent for sent in world.in_flight(user, served, heard)]
            users.append(UserState(bit, None if bit is None else slot - sent, waiting))
        return [policy.choose(State(slot, users))]

    return candidates


@settings(max_examples=50)
@given(case=cases(users=(2, 3)))
def test_following_the_policy_earns_the_optimum(case):
    policy = OptimalPolicy(case.link, 5, weights=case.weights)
    optimum = evaluate(case.link, "optimal", 5, weights=case.weights)
    assert case.world.value(asking(policy), 5) == pytest.approx(optimum.value, abs=1e-9)
    assert policy.throughput == pytest.approx(optimum.throughput, abs=1e-12)


@pytest.mark.parametrize(
    ("link", "weights"),
    [
        (Downlink(0.95, 0.02, 4, 3), None),
        (Downlink(0.9, 0.1, 4, UNIFORM, [0.4, 0.5, 0.45, 0.5]), [2, 2, 2, 2]),
        (
            Downlink([0.9, 0.3, 0.7], [0.15, 0.8, 0.4], delay={"per_slot": [0, [0.5, 0.5]]}),
            [1, 0.9, 1],
        ),
    ],
)
def test_the_departures_add_up_to_the_loss_of_greedy(link, weights):
    policy = OptimalPolicy(link, 8, weights=weights)
    departures = policy.departures(min_gain=0)
    optimal, greedy = (
        evaluate(link, name, 8, weights=weights).value for name in ("optimal", "greedy")
    )
    assert optimal - greedy > 1e-3
    assert sum(each.chance * each.gain for each in departures) == pytest.approx(optimal - greedy)
    for each in departures[::7]:
        values = policy.values(each.state)
        assert policy.choose(each.state) == each.optimal != each.greedy
        assert values[each.optimal] - values[each.greedy] == pytest.approx(each.gain)


@pytest.mark.parametrize("link", [Downlink(0.9, 0.1, 2, UNIFORM), Downlink(0.8, 0.3, 4, 0)])
def test_there_is_no_departure_where_greedy_is_optimal(link):
    assert OptimalPolicy(link, 7).departures() == []


def test_the_long_run_policy_beats_greedy():
    case = Case([0.8, 0.8], [0.2, 0.2], 1, None, [1, 0.7])
    policy = OptimalPolicy(case.link, math.inf, weights=case.weights, tolerance=1e-6)
    assert 0.5147277911 - 1e-6 <= policy.throughput <= 0.5147277921
    assert policy.choose(State(10**9, [UserState(False, 2, [1]), UserState(True, 5000)])) == 1
    departures = policy.departures(min_gain=1e-4)
    assert departures
    assert all(policy.choose(each.state) == each.optimal for each in departures)
    assert case.world.value(asking(policy), 9) > naive.value(case.world, "round_robin", 9)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (State(9, [UserState()] * 2), "slot must be below the horizon"),
        (State(0, [UserState()]), "State of 2 users"),
        (State(1, [UserState(True, 3), UserState()]), "too early"),
        (State(3, [UserState(True, 2), UserState(False, 2)]), "cannot occur"),
    ],
)
def test_an_impossible_state_is_refused(state, message):
    with pytest.raises(ValueError, match=message):
        OptimalPolicy(Downlink(0.9, 0.1, 2, 1), 5).choose(state)


def test_a_policy_too_large_to_list_is_refused():
    with pytest.raises(TooLargeError, match="max_states"):
        OptimalPolicy(Downlink(0.9, 0.1, 10, UNIFORM), 50, max_states=100_000)


def test_feedback_that_comes_after_the_models_cut_is_answered():
    policy = OptimalPolicy(Downlink(0.6, 0.4, 2, 5))
    late = UserState(ack=False, age=6, in_flight=[1, 2, 3, 4, 5])
    assert policy.choose(State(slot=6, users=[late, UserState()])) == 1
    with pytest.raises(InputError, match="cannot occur"):
        policy.choose(State(slot=6, users=[UserState(ack=False, age=5), UserState()]))


def follow(link, horizon, weights, seed):
    """Every state met must be answered, and as the scheduler answers it."""
    options = {"weights": weights, "tolerance": 0.01, "max_states": 40_000}
    with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
        policy, first = (
            OptimalPolicy(link, horizon, **options),
            make_scheduler(link, "optimal", horizon, **options),
        )
    simulator, source, phases = live(link), random.Random(seed), link.delay.phases
    for _ in range(2 if horizon == math.inf else 10):
        simulator.start(source.getrandbits(63))
        scheduler, served, newest = first.fresh(), [], {}
        for slot in range(min(horizon, 60)):
            users = []
            for user in range(link.N):
                sent, bit = newest.get(user, (-1, None))
                waiting = [
                    slot - each
                    for each in range(sent + 1, slot)
                    if served[each] == user and slot - each < phases[each % len(phases)].reach
                ]
                users.append(UserState(bit, None if bit is None else slot - sent, waiting))
            served.append(policy.choose(State(slot, users)))
            assert scheduler.choose() == served[-1]
            for user, sent, bit in simulator.send(served[-1:]):
                newest[user] = max(newest.get(user, (-1, None)), (sent, bit))
                scheduler.feedback(user, sent, bit)
        assert scheduler.fallbacks == 0


long_laws = st.one_of(
    st.integers(4, 40),
    st.fixed_dictionaries(
        {"uniform": st.sampled_from([[0, 6], [3, 9], [5, 7]]), "loss": st.sampled_from([0, 0.3])}
    ),
    st.just({"geometric": 0.15}),
)
mixed_laws = st.lists(st.integers(0, 2) | long_laws, min_size=2, max_size=7)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    case=cases(users=(2, 3), delays=laws | long_laws | mixed_laws.map(lambda x: {"per_slot": x})),
    horizon=st.sampled_from([math.inf, math.inf, 6]),
    seed=st.integers(0, 99),
)
def test_every_state_that_following_it_reaches_is_answered(case, horizon, seed):
    try:
        follow(case.link, horizon, case.weights, seed)
    except TooLargeError:
        reject()


@pytest.mark.parametrize(
    "delay", [5, 40, {"geometric": 0.3, "loss": 0.1}, {"per_slot": [0, 7, 7, 9, 9, 9, 9, 9, 9]}]
)
def test_it_can_be_followed_under_laws_that_its_model_cuts(delay):
    follow(Downlink([0.6, 0.3], [0.4, 0.5], delay=delay, start=[0.9, 0.2]), math.inf, None, 0)


@pytest.mark.parametrize("horizon", [8, math.inf])
def test_it_can_be_pickled(horizon):
    policy = OptimalPolicy(Downlink(0.8, 0.2, 2, 1), horizon, weights=[1, 0.7])
    state = State(3, [UserState(False, 2, [1]), UserState(True, 3)])
    answers = policy.choose(state), policy.values(state), policy.departures(), policy.throughput
    copy = pickle.loads(pickle.dumps(policy))
    assert (copy.choose(state), copy.values(state), copy.departures(), copy.throughput) == answers


def test_a_noisy_link_is_refused_with_the_reason():
    with pytest.raises(InputError, match="older feedback still counts"):
        OptimalPolicy(Downlink(0.9, 0.1, 2, success_on=0.9), 5)
