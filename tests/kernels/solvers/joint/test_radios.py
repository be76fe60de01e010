from functools import partial

import naive_radio
import pytest
from downlinks import reference
from hypothesis import given, settings
from naive_radio import Radio, has_reports, radios, random_chain

from arqcube import analysis
from arqcube.kernels import (
    Downlink,
    InputError,
    MarkovChannel,
    OptimalPolicy,
    custom_policy,
    evaluate,
    make_scheduler,
    write_model,
)
from arqcube.kernels.model.problem import as_problem


def result(link, policy, horizon, options):
    got = evaluate(link, policy, horizon, method="exact", **options)
    return got.aoi if options.get("objective") == "aoi" else got.value


@pytest.mark.parametrize("case", reference("rates_finite_horizon"), ids=lambda case: case["kind"])
def test_the_reference_values(case):
    link = Downlink(**case["link"])
    for policy, right in case["right"].items():
        got = evaluate(link, policy, case["horizon"], **case["keywords"])
        assert (getattr(got, case["field"]), got.method) == (
            pytest.approx(right, abs=1e-9),
            "exact",
        )


@settings(max_examples=30)
@given(radio=radios())
def test_the_optimum_is_that_of_brute_force(radio):
    link, options = radio
    horizon = 4 if link.K * link.N <= 2 and not has_reports(link) else 3
    right = Radio(link, horizon, **options).value()
    assert result(link, "optimal", horizon, options) == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize("policy", ["greedy", "aoi_greedy", "random", "round_robin"])
@settings(max_examples=15)
@given(radio=radios())
def test_a_policy_earns_what_brute_force_finds(policy, radio):
    link, options = radio
    horizon = 4 if link.K == 1 else 3
    right = Radio(link, horizon, **options).value(getattr(naive_radio, policy))
    assert result(link, policy, horizon, options) == pytest.approx(right, abs=1e-9)


def stale_first(belief, since_served, since_ack, aoi, slot, user, in_flight):
    return (
        belief * since_served + 0.13 * since_ack + 0.07 * aoi - 0.4 * in_flight + (slot % 2) * user
    )


def cautious(belief, in_flight):
    return belief - 0.21 * in_flight


OWN = [custom_policy(stale_first, rest_below=0.9), custom_policy(cautious, rest_below=0.43)]
REGIONS = [
    "capacity_bracket",
    "capacity_region",
    "class_region",
    "genie_pentagon",
    "genie_region",
    "genie_sum_capacity",
    "inner_hull",
    "outer_polyhedron",
    "two_user_capacity",
]
BUILT_IN = ["greedy", "greedy_spread", "whittle_delay", "aoi_greedy", "oldest_first", "round_robin"]
CELLS = [
    (Downlink(0.9, 0.1, 3, [0.3, 0.3, 0.4], window=2, K=2), {"cost": 0.3}),
    (
        Downlink(0.9, 0.2, 2, {"pmf": [0.2, 0.8], "loss": 0.3}, window=1, timeout=2),
        {"objective": "aoi"},
    ),
    (Downlink(0.8, 0.1, 2, [0.5, 0, 0.5], success_on=0.9, report_period=3), {"weights": [1, 1.2]}),
    (Downlink(channel=random_chain(2, 3, 2), N=3, delay=[0.5, 0.5], window=1), {"cost": 0.1}),
    (Downlink(channel=random_chain(7, 3, 2), N=2, delay=1, report_period=2), {"objective": "aoi"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("link", "options"), CELLS)
def test_the_station_does_what_the_exact_solver_takes_it_to(link, options):
    for policy in [*BUILT_IN, *OWN]:
        if policy == "whittle_delay" and (as_problem(link).chains or has_reports(link)):
            continue
        exact = evaluate(link, policy, 6, method="exact", **options)
        found = evaluate(link, policy, 6, method="simulated", tolerance=1e-3, **options)
        assert found.throughput == pytest.approx(
            exact.throughput, abs=found.upper - found.lower + 1e-9
        ), policy
        for name in ("aoi", "peak_aoi", "sends", "bler", "chosen_rate"):
            if name in exact.measures and name in found.measures:
                error = 2 * found.measures[f"{name}_error"] + 1e-9
                assert found.measures[name] == pytest.approx(exact.measures[name], abs=error), (
                    policy,
                    name,
                )


def asking(first):
    """Return the policy that tells a fresh scheduler each history, and asks it."""

    def policy(radio, records):
        scheduler = first.fresh()
        for slot, marks in enumerate(zip(*records, strict=True)):
            users = [user for user, (rate, _, _) in enumerate(marks) if rate is not None]
            scheduler._records.send(users)
            for user in users:
                if marks[user][1] in (0, 1):
                    scheduler.feedback(user, slot, marks[user][1])
        users = scheduler.choose_users()
        assert not scheduler.fallbacks
        assert set(users) <= set(radio.eligible(records))
        return [dict.fromkeys(users, 0)]

    return policy


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "options"),
    [
        (Downlink(0.9, 0.06, 2, 2, window=1), {"weights": [0.94, 0.86]}),
        (Downlink(0.9, 0.1, 2, [0.3, 0.3, 0.4], window=2, K=2), {"cost": 0.45}),
        (
            Downlink(0.9, 0.2, 2, {"pmf": [0.2, 0.8], "loss": 0.3}, window=1, timeout=2),
            {"objective": "aoi"},
        ),
        (
            Downlink(
                channel=MarkovChannel(random_chain(2, 3, 1).transitions, [[0.1], [0.5], [0.9]]),
                N=2,
                delay=1,
            ),
            {"cost": 0.5},
        ),
    ],
)
def test_the_scheduler_of_the_optimum_earns_it(link, options):
    followed = Radio(link, 5, **options).value(
        asking(make_scheduler(link, "optimal", 5, **options))
    )
    assert result(link, "optimal", 5, options) == pytest.approx(followed, abs=1e-9)


@pytest.mark.parametrize(
    ("link", "feature"),
    [
        (Downlink(0.9, 0.1, 2, 2, window=1), "a window"),
        (Downlink(0.9, 0.1, 2, report_period=2), "channel reports"),
        (Downlink(channel=random_chain(2, 3, 2), N=2), "rates other than 1"),
    ],
)
def test_what_has_no_model_of_a_feature_refuses_it_by_name(link, feature, tmp_path):
    for refusing in (
        lambda: OptimalPolicy(link, 3),
        lambda: make_scheduler(link, "optimal"),
        lambda: write_model(link, tmp_path / "link.pomdp", 3),
        *(partial(getattr(analysis, name), link) for name in REGIONS),
    ):
        with pytest.raises(InputError, match=feature):
            refusing()
