import inspect
import json
import pickle

import pytest

from arqcube.analysis.results.schema import AXES
from arqcube.kernels import Downlink, InputError, MarkovChannel, evaluate
from arqcube.kernels.model.assumption import parse_assumption
from arqcube.kernels.model.downlink import link_arguments
from arqcube.kernels.model.features import Feature
from arqcube.kernels.model.problem import as_link, as_problem
from arqcube.kernels.model.user_classes import classify_users
from arqcube.kernels.model.users.keys import USER_KEYS
from arqcube.kernels.model.users.mix import CLASS_KEYS

CHAIN = MarkovChannel([[0.9, 0.1], [0.3, 0.7]], [[0.5, 0], [1, 0.8]], [1, 2])
LOSSY = {"pmf": [0, 1], "loss": 0.1}
QUEUED = {"arrival": 0.1}
SECOND_USER_DIFFERS = [
    (QUEUED | {"deadline": [None, 9]}, Feature.DEADLINE),
    (QUEUED | {"deadline": 9, "expire": [False, True]}, Feature.EXPIRY),
    (QUEUED | {"attempts": [None, 2]}, Feature.ATTEMPTS),
    (QUEUED | {"transit": [0, 3]}, Feature.TRANSIT),
    (QUEUED | {"keep": ["all", "newest"]}, Feature.KEEP_NEWEST),
    ({"window": [None, 2]}, Feature.WINDOW),
    ({"window": 2, "timeout": [None, 4]}, Feature.TIMEOUT),
    ({"report_period": [None, 5]}, Feature.REPORTS),
    ({"channel": [None, CHAIN]}, Feature.RATES),
]


def test_each_key_is_a_keyword_an_axis_and_a_key_of_a_class():
    for name in USER_KEYS:
        assert (
            name in inspect.signature(Downlink).parameters.keys() & AXES.keys() & CLASS_KEYS.keys()
        )


@pytest.mark.parametrize(("keywords", "feature"), SECOND_USER_DIFFERS)
def test_a_key_brings_its_feature_sets_users_apart_and_reads_back(keywords, feature):
    link = Downlink(0.9, 0.1, **keywords)
    problem = as_problem(link)
    assert feature in link.features
    assert problem.features == link.features
    assert not problem.alike
    assert len(problem.classes()) == len(classify_users(problem).examples) == 2
    again = Downlink(**json.loads(json.dumps(link_arguments(link))))
    assert link == again == as_link(problem) == pickle.loads(pickle.dumps(link))
    assert list(keywords)[-1] in repr(link)


def test_users_of_one_chain_are_one_class_and_others_keep_p_and_r():
    assert as_problem(Downlink(channel=CHAIN, N=3)).alike
    problem = as_problem(Downlink(0.8, 0.1, channel=[CHAIN, None, CHAIN]), (1, 1, 1), cost=0.5)
    assert [x.members for x in problem.classes()] == [(0, 2), (1,)]
    assert problem.user_chains()[1].transitions.tolist() == [[0.9, 0.1], [0.2, 0.8]]
    assert problem.value_range == (-0.5, 1.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window": 0}, "window must be a whole number from 1"),
        ({"deadline": 9}, "deadline needs arrival"),
        ({"keep": "newest"}, "keep needs arrival"),
        ({"timeout": 3}, "timeout needs arrival or window"),
        (QUEUED | {"expire": True}, "expire needs deadline"),
        (QUEUED | {"deadline": 9, "expire": 2}, "expire must be true or false"),
        (QUEUED | {"keep": "newst"}, "Did you mean 'newest'"),
        (QUEUED | {"transit": -1}, "transit must be a whole number from 0"),
        (QUEUED | {"attempts": 0}, "attempts must be a whole number from 1"),
        ({"window": 2, "delay": LOSSY}, "give a timeout"),
        ({"report_period": 1.5}, "report_period must be a whole number"),
        ({"channel": CHAIN}, "give channel or p, not both"),
        ({"p": None}, "p is missing"),
        ({"channel": [CHAIN, None], "start": 0.5}, "starts in its steady state"),
        (QUEUED | {"channel": [None, CHAIN.spec | {"rates": [0.5, 1]}]}, "whole number of packets"),
    ],
)
def test_a_bad_link_is_refused_by_name(keywords, message):
    with pytest.raises(InputError, match=message):
        Downlink(**{"p": 0.9, "r": 0.1, "N": 2} | keywords)


@pytest.mark.parametrize(
    ("keywords", "options", "message"),
    [
        ({}, {"cost": -1}, "cannot be negative"),
        ({}, {"objective": "age"}, "objective must be one of throughput, aoi"),
        ({}, {"objective": "aoi", "cost": 0.1}, "aoi cannot be combined with a cost"),
        ({}, {"objective": "aoi", "discount": 0.9}, "aoi cannot be combined with a discount"),
        (QUEUED, {"discount": 0.9}, "a discount needs full queues"),
        ({"channel": [CHAIN, None]}, {"policy": "whittle_learning"}, "it learns p and r"),
        ({}, {"missed_tolerance": 0}, "missed_tolerance must be positive"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(keywords, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(Downlink(0.9, 0.1, 2, **keywords), **{"policy": "greedy"} | options)


def test_an_assumed_channel_stands_in_for_the_true_one():
    slower = MarkovChannel([[0.99, 0.01], [0.03, 0.97]], CHAIN.success, CHAIN.rates)
    problem = as_problem(Downlink(channel=CHAIN, N=2, window=3))
    assumption = parse_assumption({"channel": slower})
    believed = parse_assumption(json.loads(assumption.key)).apply(problem)
    assert believed.users() == as_problem(Downlink(channel=slower, N=2, window=3)).users()
    assert parse_assumption({"delay": 2}).apply(problem).chains == problem.chains
    with pytest.raises(InputError, match="must have the same rates"):
        parse_assumption({"p": 0.9, "r": 0.1}).apply(problem)
    three = as_problem(Downlink(channel=MarkovChannel([[1 / 3] * 3] * 3, [0, 0.5, 1]), N=2))
    simpler = parse_assumption({"p": 0.9, "r": 0.1}).apply(three)
    assert simpler.users() == as_problem(Downlink(0.9, 0.1, 2)).users()
