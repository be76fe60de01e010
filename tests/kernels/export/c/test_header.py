import random
import re
import shutil
import subprocess
from collections import defaultdict

import pytest
from c_scheduler import BAD_INPUT, WARNINGS, CScheduler, needs_cc

from arqcube.kernels import Downlink, InputError, make_scheduler
from arqcube.kernels.export.c.header import c_header, has_header
from arqcube.kernels.model.features import Feature
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES

pytestmark = [pytest.mark.slow, needs_cc]

NAMES = ["greedy", "whittle_delay", "whittle_fair", "whittle_queue", "whittle_deadline"]
CHANNELS = [(0.9, 0.1), (0.8, 0.2), (0.3, 0.8), (0.5, 0.5), (1, 0), (1, 0.1), (0.9, 0), (0, 1)]
LOSSY = {"pmf": [0.5, 0, 0.5], "loss": 0.2}
DELAYS = [0, 1, 2, 9, [0.3, 0.3, 0.4], {"geometric": 0.5}, LOSSY, {"per_slot": [[0.5, 0.5], 2]}]
AS_PYTHON = "-DARQ_MEMORY=ARQ_PYTHON_MEMORY"


def random_cell(rng, policy):
    """Classes of equal users make ties, and so do channels that share a steady state."""
    classes = [rng.randrange(3) for _ in range(rng.randint(2, 9))]
    queued = Feature.QUEUE_SCORE in policy.features or rng.random() < 0.3

    def by_class(options):
        drawn = [rng.choice(options) for _ in range(3)]
        return [drawn[each] for each in classes]

    usual = [(round(rng.uniform(0.6, 0.99), 2), round(rng.uniform(0.01, 0.4), 2)) for _ in range(8)]
    p, r = zip(*by_class(usual + CHANNELS), strict=True)
    given = {"start": by_class([0.2, 0.5, 1]), "K": rng.randint(1, min(3, len(p)))}
    if (1, 0) not in zip(p, r, strict=True) and rng.random() < 0.7:
        del given["start"]
    given["delay"] = rng.choice([0, *DELAYS, {"per_user": by_class(DELAYS[:5])}])
    if rng.random() < 0.4:
        given |= {"success_on": by_class([0.8, 0.95, 1]), "success_off": by_class([0, 0.1, 0.3])}
    if rng.random() < 0.4:
        given |= {"window": by_class([1, 2, 4]), "timeout": by_class([11, 12, 20])}
    if queued:
        given |= {"arrival": by_class([0.01, 0.03]), "deadline": by_class([20, 45, None])}
        given.setdefault("timeout", 15)  # which queues need where feedback is lost
    weights = tuple(by_class([0.5, 1.0, 2.0])) if rng.random() < 0.4 else None
    return Downlink(p, r, **given), weights, rng.choice([0, 0, 0, 0.2])


def expect_the_same(ours, theirs, link, rng, slots, latest):
    """Feedback is lost, doubled, contradicted, early, late, and for packets never sent."""
    due, on = defaultdict(list), [rng.random() < 0.5 for _ in range(link.N)]
    for slot in range(slots):
        ready = oldest = None
        if link.arrival:
            ready = rng.choices([0, 1, 2, 300], [3, 6, 2, 0.2], k=link.N)
            oldest = rng.choices([0, 1, 19, 20, 60], k=link.N)
        users = theirs.choose_users(ready, oldest=oldest)
        assert ours.choose_users(ready, oldest) == users, slot
        on = [x ^ (rng.random() < 0.1) for x in on]
        for user in users:
            for _ in range(rng.choices([0, 1, 2], [1, 16, 2])[0]):
                wait = rng.randrange(latest if rng.random() < 0.1 else 4)
                due[slot + wait].append((user, slot, on[user] ^ (rng.random() < 0.1)))
        stray = rng.randrange(-1, link.N + 1), slot + rng.randint(-5, 2), True
        for feedback in (*due.pop(slot, ()), *[stray] * (slot % 7 == 0)):
            try:
                expected = theirs.feedback(*feedback)
            except InputError:
                expected = BAD_INPUT
            assert ours.feedback(*feedback) == expected, (slot, feedback)


def both(folder, link, name, *flags, weights=None, cost=0.0):
    header = c_header(as_problem(link, weights, cost=cost), POLICIES[name])
    python = make_scheduler(link, name, weights=weights, cost=cost)
    return CScheduler(header, folder, *flags), python


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        (name, seed)
        for name, policy in POLICIES.items()
        for seed in range(8 if name in NAMES else has_header(policy))
    ],
)
def test_it_chooses_as_python_does_on_random_links(name, seed, tmp_path):
    rng = random.Random(f"{name} {seed}")
    link, weights, cost = random_cell(rng, POLICIES[name])
    ours, theirs = both(tmp_path, link, name, weights=weights, cost=cost)
    assert ours.self_test() == 0
    expect_the_same(ours, theirs, link, rng, 2000, ours.memory)


def test_with_pythons_memory_even_the_oldest_feedback_counts_alike(tmp_path):
    """The run also outlasts the first rescaling of the mean rates."""
    link = Downlink(0.9, 0.1, 6, 1, K=2, success_on=0.9, window=[2, 2, 2, None, None, None])
    ours, theirs = both(tmp_path, link, "whittle_fair", AS_PYTHON, "-O2")
    expect_the_same(ours, theirs, link, random.Random(0), 24_000, ours.memory + 1000)


def test_a_packet_is_forgotten_when_the_header_says(tmp_path):
    ours, _ = both(tmp_path, Downlink(0.9, 0.1, 1, 2, window=2), "greedy")
    served = [slot for slot in range(ours.memory + 1) if ours.choose_users()]
    assert served == [0, 1]
    assert (ours.feedback(0, 0, 1), ours.choose_users()) == (0, (0,))


def test_bad_calls_change_nothing(tmp_path):
    link = Downlink(0.9, 0.1, 2, 1, arrival=0.1, deadline=20)
    ours, theirs = both(tmp_path, link, "whittle_deadline")
    for ready, oldest in (([1, 1], None), ([1, -1], [0, 0]), ([1, 1], [-1, 0])):
        assert ours.choose_users(ready, oldest) == BAD_INPUT
    expect_the_same(ours, theirs, link, random.Random(0), 50, 10)
    assert ours.feedback(ours.choose_users([1, 1], [0, 0])[0], 50, 2) == BAD_INPUT


def test_the_self_test_finds_a_broken_port(tmp_path):
    header = c_header(as_problem(Downlink(0.9, 0.1, 4, 2)), POLICIES["whittle_delay"])
    broken = header.replace("own->pattern |= in_flight", "own->pattern |= !in_flight")
    assert CScheduler(broken, tmp_path).self_test() > 0


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.parametrize(
    "given", [{"delay": 0}, {"delay": 2, "success_on": 0.9, "window": 2, "timeout": 400}]
)
def test_it_is_cxx_too_and_stays_within_its_arrays(given, tmp_path):
    header = c_header(as_problem(Downlink(0.9, 0.1, 5, K=2, **given)), POLICIES["whittle_fair"])
    assert not re.search(r"alloc\(|\bnew\b", header)
    (tmp_path / "arq.h").write_text(header)
    (tmp_path / "main.cpp").write_text(
        '#include "arq.h"\nint main() { return arq_self_test() != 0; }'
    )
    checks = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    subprocess.run(["c++", "-O2", *WARNINGS, *checks, "main.cpp"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)
