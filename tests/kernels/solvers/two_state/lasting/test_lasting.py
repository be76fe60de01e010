import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, InputError, evaluate

FROZEN, PERIODIC = (1, 0), (0, 1)


@pytest.mark.parametrize(
    ("link", "right"), [(Downlink(0, 1, 10), 1 - 2**-10), (Downlink(1, 0, 3, start=0.9), 0.999)]
)
def test_a_rare_start_is_counted_exactly(link, right):
    result = evaluate(link, "greedy")
    assert (result.method, result.lower, result.upper) == ("exact", right, right)


@settings(max_examples=40)
@given(
    users=st.lists(
        st.tuples(st.sampled_from([FROZEN, PERIODIC]), st.sampled_from([0, 0.2, 0.5, 0.9, 1])),
        min_size=1,
        max_size=3,
    ),
    delay=st.sampled_from([0, 2, [0.5, 0.5], {"per_slot": [0, 1]}]),
    policy=st.sampled_from(["greedy", "greedy_spread"]),
)
def test_it_is_the_slope_of_the_exact_total(users, delay, policy):
    channels, start = zip(*users, strict=True)
    link = Downlink(*zip(*channels, strict=True), delay=delay, start=start)
    early, late = (evaluate(link, policy, slots, method="exact").value for slots in (24, 26))
    result = evaluate(link, policy)
    assert result.method == "exact"
    assert result.throughput == pytest.approx((late - early) / 2, abs=1e-9)


@pytest.mark.parametrize(
    ("link", "options"),
    [
        (Downlink(1, 0, 2, start=[0.9, 0.3]), {"weights": [1, 2]}),
        (Downlink(0, 1, 2, {"per_slot": [0, {"pmf": [1], "loss": 1}]}), {}),
        (Downlink([1, 0.9], [0, 0.1], start=0.5), {}),
        (Downlink(0, 1, 2), {"per_user": True}),
    ],
)
def test_other_links_are_simulated(link, options):
    assert evaluate(link, "greedy", tolerance=0.05, **options).method == "simulated"


def test_it_does_not_make_the_long_run_exact_by_name():
    with pytest.raises(InputError, match="use auto or simulated"):
        evaluate(Downlink(0.9, 0.1, 2), "greedy", method="exact")
