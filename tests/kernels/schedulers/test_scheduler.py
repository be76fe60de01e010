import copy
import io
import pickle
import random
import zipfile

import downlinks
import noisy_naive
import numpy as np
import pytest
from downlinks import UNIFORM
from driving import asking, drive, live
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import (
    Downlink,
    GreedyScheduler,
    InputError,
    ToleranceWarning,
    evaluate,
    load_scheduler,
    make_scheduler,
)
from arqcube.kernels.model.features import Feature
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.policy import Rule
from arqcube.kernels.replay import replay_policy
from arqcube.kernels.schedulers import records

FOR_FULL_QUEUES = {
    name: policy
    for name, policy in POLICIES.items()
    if Feature.QUEUE_SCORE not in policy.features and "olla_rate" not in policy.reads
}
FOLLOWABLE = [name for name, policy in FOR_FULL_QUEUES.items() if policy.followable]
RANKINGS = [name for name, policy in FOR_FULL_QUEUES.items() if policy.rule == Rule.RANKING]
WITH_A_GRAPH = [name for name in FOLLOWABLE if len(POLICIES[name].features) == 1]
CLEAN = Downlink([0.8, 0.7, 0.3], [0.2, 0.3, 0.6], delay={"pmf": [0.5, 0.5], "loss": 0.1})
NOISY = Downlink(0.9, 0.1, 3, UNIFORM, success_on=[0.9, 0.8, 1], success_off=[0.2, 0.3, 0])


def patient(belief, p, r, in_flight):
    return belief - 0.2 * in_flight + (0.1 if belief >= 0.8 else 0)


def impatient(belief, p, r, in_flight):
    return belief + 0.2 * in_flight


def expect_the_exact_value(case, policy, horizon):
    scheduler = make_scheduler(case.link, policy, horizon, weights=case.weights)
    exact = evaluate(case.link, policy, horizon, weights=case.weights, method="exact")
    assert case.world.value(asking(scheduler), horizon) == pytest.approx(exact.value, abs=1e-9)


@settings(max_examples=30)
@given(
    case=downlinks.cases(users=(2, 3)),
    policy=st.sampled_from([patient, *(name for name in WITH_A_GRAPH if name != "random")]),
)
def test_over_all_histories_it_earns_the_exact_value(case, policy):
    expect_the_exact_value(case, policy, 4)


@settings(max_examples=15)
@given(case=noisy_naive.cases(users=(2, 3)), policy=st.sampled_from(["greedy", "greedy_spread"]))
def test_over_all_noisy_histories_it_earns_the_exact_value(case, policy):
    expect_the_exact_value(case, policy, 4)


def marks(name):
    """These compile a kind of station of their own."""
    own_kind = POLICIES[name].learns or Feature.AGE_SCORE in POLICIES[name].features
    return [pytest.mark.slow] * own_kind


@pytest.mark.parametrize("policy", [*(pytest.param(x, marks=marks(x)) for x in RANKINGS), patient])
@pytest.mark.parametrize("noise", [{}, {"success_on": 0.9, "success_off": [0.2, 0.1, 0.3]}])
def test_on_a_long_trace_it_serves_whom_the_simulator_does(policy, noise):
    delays = [3, 0, 1]  # each feedback of delay 3 is overtaken
    link = Downlink([0.9, 0.9, 0.3], [0.1, 0.15, 0.6], delay={"per_slot": delays}, **noise)
    trace = np.random.default_rng(1).integers(0, 2, (150, 3)).repeat(4, axis=0)
    scheduler, earned, due = make_scheduler(link, policy), np.zeros(3), {}
    for slot, states in enumerate(trace):
        user = scheduler.choose()
        earned[user] += states[user]
        due.setdefault(slot + delays[slot % 3], []).append((user, slot, states[user]))
        for arrival in due.pop(slot, ()):
            scheduler.feedback(*arrival)
    simulated = replay_policy(link, policy, trace, runs=2).user_throughput
    assert earned / len(trace) == pytest.approx(simulated, abs=1e-12)


@pytest.mark.parametrize("spread", [False, True])
def test_with_unruly_feedback_greedy_is_the_papers_queue(spread):
    """Feedback comes early, later than the law allows, twice, in any order, or never."""
    ours = make_scheduler(Downlink(0.9, 0.1, 4, 2), "greedy_spread" if spread else "greedy")
    queue, source, sent = GreedyScheduler(4, spread=spread), random.Random(0), []
    for slot in range(1000):
        sent.append((ours.choose(), slot, source.random() < 0.4))
        assert queue.choose() == sent[-1][0]
        for arrival in source.choices(sent[-12:], k=source.randrange(3)):
            assert ours.feedback(*arrival) == queue.feedback(*arrival)


def test_the_noisy_filter_takes_feedback_in_any_order_once(monkeypatch):
    monkeypatch.setattr(records, "_GRACE", 6)
    link = Downlink(0.9, 0.2, 1, 1, 0.3, success_on=0.8, success_off=0.3)
    scheduler, source, heard = make_scheduler(link, "greedy"), random.Random(0), {}
    for slot in range(200):
        scheduler.choose()
        sent, bit = source.randint(max(slot - 9, 0), slot), source.random() < 0.5
        news = sent not in heard and slot - sent < 8
        assert scheduler.feedback(0, sent, bit) == news
        heard |= {sent: bit} if news else {}
        states = np.array([0.7, 0.3])
        for each in range(slot + 1):
            states = states * {None: 1, True: [0.3, 0.8], False: [0.7, 0.2]}[heard.get(each)]
            states = states @ [[0.8, 0.2], [0.1, 0.9]] / states.sum()
        assert scheduler._records.chances()[0] == pytest.approx(states @ [0.3, 0.8], abs=1e-12)
    assert len(scheduler._records.station.history.entries) < 20


def test_the_optimum_falls_back_on_greedy_only_while_the_law_is_broken():
    link = Downlink(0.8, 0.2, 3, 1)
    scheduler, simulator = make_scheduler(link, "optimal"), live(link)
    drive(scheduler, simulator, 300)
    assert scheduler.fallbacks == 0
    for _ in range(5):
        simulator.send(scheduler.choose_users())  # its feedback is lost
    drive(scheduler, simulator, 5)
    during = scheduler.fallbacks
    drive(scheduler, simulator, 300)
    assert 0 < during == scheduler.fallbacks


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 2, True), "no packet was sent in slot 2"),
        ((0, -1, True), "no packet was sent in slot -1"),
        ((2, 1, True), "sent to user 1, not 2"),
        ((3, 0, True), "user must be from 0 to 2"),
        ((0, 0.5, True), "whole number"),
        ((0, 0, "no"), "ack must be"),
    ],
)
def test_feedback_for_a_packet_never_sent_is_refused_and_changes_nothing(arguments, message):
    scheduler = make_scheduler(NOISY, "round_robin")
    scheduler.choose(), scheduler.choose()
    before = pickle.dumps(scheduler)
    with pytest.raises(InputError, match=message):
        scheduler.feedback(*arguments)
    assert pickle.dumps(scheduler) == before


def test_what_cannot_be_followed_is_refused():
    with pytest.raises(InputError, match="more than a station hears"):
        make_scheduler(CLEAN, "genie")
    with pytest.raises(InputError, match="link must be a Downlink"):
        make_scheduler(3, "greedy")
    scheduler = make_scheduler(CLEAN, "optimal", horizon=1)
    assert scheduler.choose() == 0
    with pytest.raises(InputError, match="horizon of 1 slots"):
        scheduler.choose()


def test_random_is_uniform_and_follows_its_seed():
    def draws(seed):
        scheduler = make_scheduler(CLEAN, "random", seed=seed)
        return [scheduler.choose() for _ in range(3000)]

    assert draws(1) == draws(1) != draws(2)
    assert draws(None) != draws(None)
    assert np.bincount(draws(1)) == pytest.approx([1000] * 3, abs=100)


@pytest.mark.parametrize(
    ("link", "policy", "horizon"),
    [
        *(pytest.param(CLEAN, name, "inf", marks=marks(name)) for name in FOLLOWABLE),
        *(pytest.param(NOISY, x, "inf", marks=marks(x)) for x in FOLLOWABLE if x != "optimal"),
        pytest.param(NOISY, "optimal", "inf", marks=pytest.mark.slow),
        (Downlink(0.9, 0.1, 2, UNIFORM, [0.2, 0.6]), "optimal", 60),
        pytest.param(CLEAN, patient, "inf", marks=pytest.mark.slow),
        pytest.param(
            Downlink([1, 0, 0.9], [0, 1, 0.1], 3, {"geometric": 0.5, "loss": 0.1}, 0.6),
            patient,
            "inf",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_saved_scheduler_goes_on_as_if_nothing_had_happened(link, policy, horizon, tmp_path):
    weights, simulator = [1, 1.1, 0.9][: link.N], live(link)
    scheduler = make_scheduler(link, policy, horizon, weights=weights, tolerance=1e-3)
    drive(scheduler, simulator, 20)
    scheduler.save(tmp_path / "mine")
    load_scheduler(tmp_path / "mine").save(tmp_path / "mine")
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]
    copies = scheduler, load_scheduler(tmp_path / "mine"), pickle.loads(pickle.dumps(scheduler))
    runs = [drive(each, copy.deepcopy(simulator), 40) for each in copies]
    assert runs[0] == runs[1] == runs[2]
    link = scheduler.link if scheduler.policy.learns else link  # a learner's is its estimate
    assert (copies[1].link, copies[1].slot, copies[1].fallbacks) == (link, 60, 0)


@pytest.mark.slow
def test_a_score_on_a_noisy_link_is_given_again_and_recognised(tmp_path):
    scheduler, file = make_scheduler(NOISY, patient), tmp_path / "mine.npz"
    scheduler.save(file)
    with pytest.raises(InputError, match=r"load_scheduler\(path, policy=score\)"):
        load_scheduler(file)
    for other in (impatient, "greedy"):
        with pytest.raises(InputError, match="is not the score 'patient'"):
            load_scheduler(file, other)
    loaded = load_scheduler(file, patient)
    assert drive(loaded, live(NOISY), 99) == drive(scheduler, live(NOISY), 99)


@pytest.fixture
def saved(tmp_path):
    scheduler = make_scheduler(CLEAN, "optimal", horizon=4)
    drive(scheduler, live(CLEAN), 2)
    scheduler.save(tmp_path / "mine.npz")
    return tmp_path / "mine.npz"


def test_a_damaged_file_is_refused_or_reads_the_same(saved):
    content, whole = saved.read_bytes(), pickle.dumps(load_scheduler(saved))
    refused = 0
    for place in range(0, len(content), 23):
        saved.write_bytes(content[:place])
        with pytest.raises(InputError, match="damaged"):
            load_scheduler(saved)
        saved.write_bytes(content[:place] + bytes([content[place] ^ 16]) + content[place + 1 :])
        try:
            assert pickle.dumps(load_scheduler(saved)) == whole
        except InputError:
            refused += 1
    assert refused > 50


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


def test_a_foreign_or_edited_file_is_refused(saved):
    arrays = dict(np.load(saved, allow_pickle=False))
    header = arrays["header"].item()

    def archive(**members):
        np.savez(file := io.BytesIO(), **members)
        return file.getvalue()

    with zipfile.ZipFile(spreadsheet := io.BytesIO(), "w") as other:
        other.writestr("header", "text")
    for content, message in [
        (pickle.dumps(Trap()), "not a scheduler"),
        (archive(header=np.array([Trap()])), "not a scheduler"),
        (archive(**arrays | {"table.best": np.array([Trap()])}), "not a scheduler"),
        (archive(x=np.ones(3)), "not a scheduler"),
        (spreadsheet.getvalue(), "not a scheduler"),
        (archive(**arrays | {"records.slot": np.array(1)}), "checksum"),
        (archive(header=header.replace(b'"version": 1', b'"version": 2')), "newer arqcube"),
    ]:
        saved.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_scheduler(saved)
    for path in (saved.parent, saved.with_name("absent.npz")):
        with pytest.raises(InputError, match="cannot be read"):
            load_scheduler(path)


def test_a_save_that_fails_leaves_the_old_file(saved, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left on device")

    content = saved.read_bytes()
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match="No space"):
        make_scheduler(CLEAN, "greedy").save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [content]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["optimal", "whittle_delay", "greedy"])
def test_saved_and_driven_by_a_plain_loop_it_earns_what_evaluate_says(policy, tmp_path):
    link = Downlink(0.8, 0.05, 3, 2)
    make_scheduler(link, policy, tolerance=1e-3).save(tmp_path / "mine.npz")
    scheduler, source = load_scheduler(tmp_path / "mine.npz"), random.Random(0)
    states, sent, expected = [False] * 3, [], 0.0
    for slot in range(60_000):
        user = scheduler.choose()
        expected += 0.8 if states[user] else 0.05
        states = [source.random() < (0.8 if on else 0.05) for on in states]
        sent.append((user, slot, states[user]))
        if slot >= 2:
            scheduler.feedback(*sent[slot - 2])
    result = evaluate(link, policy, tolerance=1e-3)
    assert expected / 60_000 == pytest.approx(result.throughput, abs=0.01)


def test_an_optimum_that_misses_its_tolerance_says_so_each_time():
    for _ in range(2):
        with pytest.warns(ToleranceWarning, match="may earn up to"):
            make_scheduler(Downlink(0.95, 0.05, 3, 1), "optimal", max_states=4000)
