"""The engine's slow twin: a station and a world in plain Python.

The station works everything out afresh in every slot, from a list of all that has happened. The
world keeps each packet as an object. Nothing is drawn: the states come from a trace, a packet gets
through or not by a table, and delays and arrivals must be fixed.
"""

import functools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from arqcube.kernels.model.channels.chain import snr_levels


@dataclass(eq=False)
class Packet:
    arrived: int
    failures: int = 0
    through: bool = False
    sending: object = None  # the latest, while that is in flight
    sent_before: bool = False


@dataclass(eq=False)
class Sending:
    user: int
    slot: int
    rate: int
    load: float
    waited: int
    bit: int = 0
    due: float = math.inf  # the slot at whose end its feedback arrives
    packets: list = field(default_factory=list)


def each_user(column, N):
    return column or (None,) * N


class PlainStation:
    """`score(inputs)` stands for a policy's weighted score."""

    def __init__(self, problem, policy, score=None):
        self.problem, self.policy, self.score, self.chains = (
            problem,
            policy,
            score,
            problem.user_chains(),
        )
        self.sendings, self.reports = [], []  # a report is (user, slot, state, due)

    def heard(self, user, slot):
        return [x for x in self.sendings if x.user == user and x.due < slot]

    def told(self, user, slot):
        return {sent: x for who, sent, x, due in self.reports if who == user and due < slot}

    def joint(self, user, now):
        """Return the law of the state in a slot, and of the slot from which the age is counted."""
        chain, told, start = self.chains[user], self.told(user, now), self.problem.start
        sent = {x.slot: x for x in self.sendings if x.user == user}
        law = {-1: np.array([1 - start[user], start[user]]) if start else chain.steady}
        blind = self.policy.name in ("round_robin", "genie")
        for slot in range(now):
            if (sending := sent.get(slot)) and not blind:
                success, stamp = chain.success[:, sending.rate], slot - sending.waited
                bits = [sending.bit] if sending.due < now else [0, 1]
                after = Counter()
                for old, chances in law.items():
                    for bit in bits:
                        key = max(old, stamp) if bit else old
                        after[key] = after[key] + chances * (success if bit else 1 - success)
                law = after
            if slot in told:
                law = {x: y * (np.arange(chain.states) == told[slot]) for x, y in law.items()}
            total = sum(law.values()).sum()
            law = {stamp: chances @ chain.transitions / total for stamp, chances in law.items()}
        return law

    def olla(self, user, slot):
        """Return the rate of the outer loop, and the chance that it expects."""
        (snr, thresholds), told = snr_levels(self.chains[user]), self.told(user, slot)
        step, target = (dict(self.policy.parameters)[name] for name in ("step", "target"))
        offset = 0.0
        for sending in sorted(self.heard(user, slot), key=lambda x: (x.due, -x.slot)):
            offset += -step * target / (1 - target) if sending.bit else step
            offset = min(max(offset, -20), 20)
        estimate = (snr[told[max(told)]] if told else self.chains[user].steady @ snr) - offset
        chances = 1 / (1 + np.exp(-2 * (estimate - thresholds)))
        rate = max(np.flatnonzero(1 - chances <= target), default=0)
        return rate, chances[rate]

    def inputs(self, user, slot, ready, age):
        problem, chain, heard = self.problem, self.chains[user], self.heard(user, slot)
        law = self.joint(user, slot)
        loads = np.minimum(chain.rates, ready if problem.queues else math.inf)
        chances = sum(law.values()) @ chain.success
        rate = int(np.argmax(np.round(chances * loads, 12)))
        if self.policy.name.startswith("olla"):
            rate, chances[rate] = self.olla(user, slot)
        own = [x.slot for x in self.sendings if x.user == user]
        newest, law_of = (
            max([x.slot for x in heard] + [*self.told(user, slot), -1]),
            problem.delays[user],
        )
        step = 1 / max(10_000, 200 * problem.N // problem.K)
        acks = [x for x in heard if x.bit]
        queue = problem.queues[user] if problem.queues else None
        return {
            "belief": chances[rate],
            "expected_rate": chances[rate] * loads[rate],
            "rate": rate,
            "load": loads[rate],
            "in_flight": sum(
                newest < x > slot - law_of.phases[x % law_of.period].reach for x in own
            ),
            "queue": ready,
            "age": age,
            "slack": ((queue and queue.deadline) or math.inf)
            - (queue.transit if queue else 0)
            - age,
            "since_served": slot - max(own, default=-1),
            "since_ack": slot - max((x.slot for x in acks), default=-1),
            "mean_rate": problem.K / (2 * problem.N) * (1 - step) ** slot
            + sum(step * x.load * (1 - step) ** (slot - 1 - x.due) for x in acks),
            "aoi": sum((slot - stamp) * x.sum() for stamp, x in law.items()),
            "aoi_gain": sum(
                max(slot - age - s, 0) * x @ chain.success[:, rate] for s, x in law.items()
            ),
            "weight": problem.user_weights[user],
            "user": user,
            "user_class": problem.reported_classes()[0][user],
            "slot": slot,
        }

    def awaiting(self, user, slot):
        timeout = each_user(self.problem.timeouts, self.problem.N)[user] or math.inf
        return sum(x.user == user and min(x.due, x.slot + timeout) >= slot for x in self.sendings)

    def choose(self, slot, ready, oldest):
        """Return pairs of a user and a rate, best first."""
        problem, name = self.problem, self.policy.name
        windows = [window or math.inf for window in each_user(problem.windows, problem.N)]
        users = [u for u in range(problem.N) if ready[u] and self.awaiting(u, slot) < windows[u]]
        rows = [self.inputs(user, slot, ready[user], oldest[user]) for user in users]
        if name == "round_robin":
            turn = self.sendings[-1].user + 1 if self.sendings else 0
            rows.sort(key=lambda row: (row["user"] - turn) % problem.N)
            return [(row["user"], row["rate"]) for row in rows[: problem.K]]
        for row in rows:
            row["worth"] = row["weight"] * row["expected_rate"]
            row["score"] = self.score(row) if self.score else row["worth"]
            row["factor"] = {"FAIR": 1 / row["mean_rate"], "QUEUE": row["queue"]}.get(
                self.policy.factor.name, 1
            )
        if self.policy.custom:
            rows = [row for row in rows if row["score"] >= self.policy.rest_below]
        elif problem.cost:
            rows = [row for row in rows if row["worth"] > problem.cost + 1e-12]
        rows.sort(key=functools.cmp_to_key(self.behind))
        return [(row["user"], row["rate"]) for row in rows[: problem.K]]

    def behind(self, ours, theirs):
        keys = [lambda row: row["score"] * row["factor"]]
        if (
            math.isclose(ours["factor"], theirs["factor"], rel_tol=1e-13)
            and "olla" not in self.policy.name
        ):
            keys.append(lambda row: row["worth"])
        keys += [lambda row: row["since_served"] * self.policy.spread, lambda row: -row["user"]]
        differ = (key for key in keys if not math.isclose(key(ours), key(theirs), rel_tol=1e-12))
        key = next(differ)
        return 1 if key(ours) < key(theirs) else -1


class PlainWorld:
    """Counts the slots from `first` up to `end`, by user, under the names of `ClassSums`."""

    def __init__(self, problem, levels, success, first, end, follow):
        self.problem, self.levels, self.success, self.chains = (
            problem,
            levels,
            success,
            problem.user_chains(),
        )
        self.first, self.end, self.follow, N = first, end, follow, problem.N
        self.held, self.stamps, self.sums = (
            [[] for _ in range(N)],
            [-1] * N,
            [Counter() for _ in range(N)],
        )
        self.latencies = Counter()

    def ready(self, user):
        return [packet for packet in self.held[user] if packet.sending is None]

    def backlog(self, user):
        return sum(not packet.through for packet in self.held[user])

    def counts(self, slot):
        return self.first <= slot < self.end

    def lose(self, user, packet, slot, gone, reason):
        self.held[user].remove(packet)
        if not packet.through:
            self.sums[user]["losses"] += self.counts(slot)
            if self.counts(packet.arrived):
                self.sums[user].update({reason: 1, "lost_wait": gone - packet.arrived})

    def is_judged(self, queue, arrived):
        return (
            bool(queue.deadline)
            and arrived + queue.deadline - queue.transit <= self.end + self.follow
        )

    def arrive(self, slot):
        for user, queue in enumerate(self.problem.queues or ()):
            period, sums = queue.traffic.size, self.sums[user]
            size = round(queue.arrival * period) * (slot % period == user % period)
            if queue.keep == "newest" and size:
                for packet in self.ready(user):
                    self.lose(user, packet, slot, slot, "replaced")
            for place in range(size):
                counts, packet = self.counts(slot), Packet(slot)
                sums.update(offered=counts, judged=counts and self.is_judged(queue, slot))
                self.held[user].append(packet)
                if queue.keep == "newest" and place < size - 1:
                    self.lose(user, packet, slot, slot, "replaced")
                elif len(self.held[user]) > (queue.buffer or math.inf):
                    self.held[user].pop()
                    sums["dropped"] += counts
            for packet in self.ready(user) if queue.expire else ():
                if slot - packet.arrived + 1 + queue.transit > queue.deadline:
                    self.lose(user, packet, slot, slot, "expired")
            sums["area"] += self.backlog(user) * self.counts(slot)

    def deliver(self, user, packet, slot):
        queue, sums, packet.through = self.problem.queues[user], self.sums[user], True
        sums["deliveries"] += self.counts(slot)
        if self.counts(packet.arrived):
            latency = slot - packet.arrived + 1 + queue.transit
            in_time = self.is_judged(queue, packet.arrived) and latency <= queue.deadline
            sums.update(delivered=1, latency=latency, in_time=in_time)
            self.latencies[latency] += 1

    def transmit(self, slot, user, rate):
        value, queued, sums = self.chains[user].rates[rate], self.problem.queues, self.sums[user]
        packets = self.ready(user)[: int(value)] if queued else []
        waited, law = slot - packets[0].arrived if queued else 0, self.problem.delays[user]
        sending = Sending(
            user, slot, rate, len(packets) if queued else value, waited, packets=packets
        )
        sending.bit, phase = (
            int(self.success[self.levels[slot, user], rate]),
            law.phases[slot % law.period],
        )
        sending.due = math.inf if phase.loss else slot + phase.reach - 1
        first = not any(packet.sent_before for packet in packets)
        new = [packet for packet in packets if sending.bit and not packet.through]
        for packet in packets:
            packet.sending, packet.sent_before = sending, True
        for packet in new:
            self.deliver(user, packet, slot)
        earned = len(new) if queued else value * sending.bit
        stamp = (
            max((x.arrived for x in new), default=-1)
            if queued
            else slot * sending.bit - 1 + sending.bit
        )
        if self.counts(slot):
            sums.update(
                sends=1, successes=earned > 0, rates=value, earned=earned, first_sends=first
            )
            sums["first_failures"] += first and not sending.bit
            if stamp > self.stamps[user]:
                sums.update(peaks=1, peak_age=slot - self.stamps[user] + self.transit(user))
        self.stamps[user] = max(self.stamps[user], stamp)
        return sending

    def transit(self, user):
        return self.problem.queues[user].transit if self.problem.queues else 0

    def answer(self, slot, sending, ack):
        user = sending.user
        for packet in (x for x in sending.packets if x in self.held[user]):
            queue = self.problem.queues[user]
            if ack:
                self.held[user].remove(packet)
            elif packet.sending is sending:
                packet.sending, packet.failures = None, packet.failures + 1
                if packet.failures == queue.attempts:
                    self.lose(user, packet, slot, slot + 1, "given_up")
                elif queue.keep == "newest" and packet.arrived < self.newest[user]:
                    self.lose(user, packet, slot, slot + 1, "replaced")

    def run(self, station, watch=lambda *_: None):
        """`watch(slot, ready, oldest, choice, feedback, reports)` sees each slot."""
        problem, N, slot = self.problem, self.problem.N, 0
        self.newest, timeouts = [-1] * N, each_user(problem.timeouts, N)
        while slot < self.end or (slot < self.end + self.follow and self.unfinished()):
            self.arrive(slot)
            self.newest = [
                max([x, *(y.arrived for y in held)])
                for x, held in zip(self.newest, self.held, strict=True)
            ]
            lines = [self.ready(user) if problem.queues else [Packet(slot)] for user in range(N)]
            ready, oldest = (
                [len(x) for x in lines],
                [slot - x[0].arrived if x else 0 for x in lines],
            )
            choice = station.choose(slot, ready, oldest)
            station.sendings += [self.transmit(slot, user, rate) for user, rate in choice]
            for user, period in enumerate(each_user(problem.report_periods, N)):
                law = problem.delays[user].phases[slot % problem.delays[user].period]
                periodic = (
                    period
                    and slot % period == user % period
                    and station.policy.name != "round_robin"
                )
                if (periodic or station.policy.name == "genie") and not law.loss:
                    station.reports.append(
                        (user, slot, self.levels[slot, user], slot + law.reach - 1)
                    )
            for sending in reversed(station.sendings):
                if sending.due == slot:
                    self.answer(slot, sending, sending.bit)
                elif sending.due > slot == sending.slot + (timeouts[sending.user] or math.inf):
                    self.answer(slot, sending, False)
            for user in range(N):
                age = slot - self.stamps[user] + 1 + self.transit(user)
                self.sums[user]["age"] += age * self.counts(slot)
                self.sums[user]["first_backlog"] += self.backlog(user) * (slot + 1 == self.first)
                self.sums[user]["last_backlog"] += self.backlog(user) * (slot + 1 == self.end)
            feedback = [
                (x.user, x.slot, x.bit) for x in reversed(station.sendings) if x.due == slot
            ]
            watch(
                slot,
                ready,
                oldest,
                choice,
                feedback,
                [x[:3] for x in station.reports if x[3] == slot],
            )
            slot += 1
        for user in range(N):
            self.sums[user]["unfinished"] = self.unfinished([user])
        return self.sums

    def unfinished(self, users=None):
        held = (x for user in users or range(self.problem.N) for x in self.held[user])
        return sum(not x.through and self.counts(x.arrived) for x in held)
