"""Cells with chains, rates, windows, reports, costs and ages, by brute force.

A user's record has for each slot the rate sent at or None, its feedback, and its report. Whatever
is expected of a record is a sum over every path that the hidden state can have taken.
"""

import functools
import itertools
import math

import numpy as np
from hypothesis import strategies as st

from arqcube.kernels import Downlink, MarkovChannel
from arqcube.kernels.model.problem import as_problem

WAITING = "waiting"
LAWS = [
    0,
    1,
    2,
    [0.5, 0.5],
    {"uniform": [0, 2]},
    {"pmf": [0, 1], "loss": 0.3},
    {"per_slot": [0, 2]},
]
CHANNELS = [(0.9, 0.1), (0.7, 0.4), (0.2, 0.8), (0.95, 0.3), (1, 0.3), (0.85, 0.05)]


def random_chain(seed, states, rates):
    draw = np.random.default_rng(seed)
    moves = draw.random((states, states)) + draw.uniform(0, 12) * np.eye(states)
    success, moves = draw.random((states, rates)) ** 2, moves / moves.sum(axis=1, keepdims=True)
    return MarkovChannel(moves, success, np.cumsum(draw.uniform(0.3, 1, rates)))


@st.composite
def radios(draw, users=(1, 3), aims=("throughput", "cost", "aoi"), windows=True):
    """Draw a link with some of those features, and keywords for `evaluate`."""
    N, aim = draw(st.integers(*users)), draw(st.sampled_from(aims))

    def each(values):
        few = draw(st.lists(st.sampled_from(values), min_size=1, max_size=2))
        return [draw(st.sampled_from(few)) for _ in range(N)]

    link = {"N": N, "K": draw(st.integers(1, min(N, 2))), "delay": {"per_user": each(LAWS)}}
    if draw(st.booleans()):
        link["channel"] = random_chain(*(draw(st.integers(*x)) for x in ((0, 99), (2, 3), (1, 2))))
    else:
        link["p"], link["r"] = zip(*each(CHANNELS), strict=True)
        link["success_on"], link["success_off"] = draw(st.sampled_from([(1, 0), (0.9, 0.2)]))
        link["start"] = each([0.0, 0.3, 1.0]) if draw(st.booleans()) else None
    if windows and draw(st.booleans()):
        is_lossy = any(isinstance(x, dict) and "loss" in x for x in link["delay"]["per_user"])
        link["window"] = each([1, 2])
        link["timeout"] = draw(st.sampled_from([1, 2] if is_lossy else [None, 1]))
    if N < 3 and draw(st.booleans()):
        link["report_period"] = draw(st.integers(2, 3))
    options = {"weights": each([1, 1.5]) if draw(st.booleans()) else None}
    if aim == "aoi":
        return Downlink(**link), options | {"objective": "aoi"}
    cost = draw(st.sampled_from([0.05, 0.31, 0.62])) * (aim == "cost")
    return Downlink(**link), options | {"cost": cost, "discount": draw(st.sampled_from([1, 0.8]))}


def has_reports(link):
    return as_problem(link).report_periods is not None


class Radio:
    """`value` is the best or a policy's total, or under the objective aoi the mean age."""

    def __init__(self, link, horizon, weights=None, discount=1, cost=0, objective="throughput"):
        problem = as_problem(link)
        self.N, self.K, self.horizon = link.N, link.K, horizon
        self.users, self.chains = problem.users(), problem.user_chains()
        self.weights, self.discount, self.cost = weights or [1] * link.N, discount, cost
        self.ages = objective == "aoi"
        self.hazards = [law.hazard(horizon).tolist() for law in link.delays]
        self.expected, self.endings = (
            functools.cache(self._expected),
            functools.cache(self._endings),
        )

    def _expected(self, user, record):
        """Return a record's chance, the mean age, and by rate the success and the age it ends."""
        chain, on = self.chains[user], self.users[user].start
        start = chain.steady if on is None else [1 - on, on]
        total, mean_age, success, ended = 0.0, 0.0, 0.0, 0.0
        for path in itertools.product(range(chain.states), repeat=len(record) + 1):
            chance, age = start[path[0]], 1.0
            for state, following, (rate, bit, report) in zip(path, path[1:], record, strict=False):
                through = 0.0 if rate is None else chain.success[state, rate]
                if bit in (0, 1):
                    chance, through = chance * (through if bit else 1 - through), bit
                chance *= chain.transitions[state, following] * (report in (None, WAITING, state))
                age = 1 + (1 - through) * age
            total, mean_age = total + chance, mean_age + chance * age
            success = success + chance * chain.success[path[-1]]
            ended = ended + chance * age * chain.success[path[-1]]
        return (total, mean_age / total, success / total, ended / total) if total > 0 else (0,)

    def _endings(self, user, record):
        options = []
        for sent, (rate, bit, report) in enumerate(record):
            hazard = self.hazards[user][sent % len(self.hazards[user])][len(record) - 1 - sent]

            def arriving(mark, values, hazard=hazard):
                if mark != WAITING:
                    return [(mark, 1)]
                return [(x, hazard) for x in values if hazard] + [(mark, 1 - hazard)] * (hazard < 1)

            bits, reports = arriving(bit, (0, 1)), arriving(report, range(self.chains[user].states))
            options.append([((rate, x, y), a * b) for x, a in bits for y, b in reports])
        found = []
        for outcome in itertools.product(*options):
            after, chances = zip(*outcome, strict=True)
            news = self.expected(user, after)[0] / self.expected(user, record)[0]
            found += [(after, math.prod(chances) * news)] * bool(news > 1e-14)
        return found

    def eligible(self, records):
        def has_room(user, record):
            recent = record[-(user.timeout or len(record)) :]
            return sum(bit == WAITING for _, bit, _ in recent) < (user.window or math.inf)

        return [n for n, user in enumerate(self.users) if has_room(user, records[n])]

    def every_choice(self, records):
        for count in range(self.K + 1):
            for users in itertools.combinations(self.eligible(records), count):
                for rates in itertools.product(*(range(len(self.chains[x].rates)) for x in users)):
                    yield dict(zip(users, rates, strict=True))

    def value(self, policy=None):
        """`policy(radio, records)` lists equally likely choices, each a rate by user."""

        @functools.cache
        def value(records):
            if policy is None:
                return max(worth(records, choice) for choice in self.every_choice(records))
            return np.mean([worth(records, choice) for choice in policy(self, records)])

        def worth(records, choice):
            total, slot = self._reward(records, choice), len(records[0])
            if slot + 1 == self.horizon:
                return total
            sent = []
            for number, (user, record) in enumerate(zip(self.users, records, strict=True)):
                reports = user.report_period and (slot - number) % user.report_period == 0
                bit, report = (WAITING if x else None for x in (number in choice, reports))
                sent.append((*record, (choice.get(number), bit, report)))
            for outcome in itertools.product(*map(self.endings, range(self.N), sent)):
                after, chances = zip(*outcome, strict=True)
                total += self.discount * math.prod(chances) * value(after)
            return total

        total = value(((),) * self.N)
        return -total / self.horizon / sum(self.weights) if self.ages else total

    def _reward(self, records, choice):
        total = 0.0
        for user, weight in enumerate(self.weights):
            _, age, success, ended = self.expected(user, records[user])
            rate = choice.get(user)
            if self.ages:
                total -= weight * (age + 1 - (0 if rate is None else ended[rate]))
            elif rate is not None:
                total += weight * success[rate] * self.chains[user].rates[rate] - self.cost
        return total


def greedy(radio, records, by_age=False):
    offers = []
    for user in radio.eligible(records):
        _, _, success, ended = radio.expected(user, records[user])
        expected, weight = success * radio.chains[user].rates, radio.weights[user]
        rate, worth = int(expected.argmax()), round(weight * expected.max(), 11)
        if not radio.cost or worth > radio.cost:
            offers.append((-round(weight * ended[rate], 11) * by_age, -worth, user, rate))
    return [{user: rate for *_, user, rate in sorted(offers)[: radio.K]}]


def aoi_greedy(radio, records):
    return greedy(radio, records, by_age=True)


def _blindly(radio, users):
    chains = {user: radio.chains[user] for user in users}
    return {user: int((x.steady @ x.success * x.rates).argmax()) for user, x in chains.items()}


def random(radio, records):
    users = radio.eligible(records)
    return [_blindly(radio, x) for x in itertools.combinations(users, min(radio.K, len(users)))]


def round_robin(radio, records):
    turn = 0
    for slot in range(len(records[0])):
        served = [user for user in range(radio.N) if records[user][slot][0] is not None]
        turn = max(served, key=lambda user: (user - turn) % radio.N, default=turn - 1) + 1
    users = sorted(radio.eligible(records), key=lambda user: (user - turn) % radio.N)
    return [_blindly(radio, users[: radio.K])]
