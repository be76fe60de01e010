import pytest

from arqcube.kernels import Downlink, evaluate


@pytest.mark.parametrize(
    ("window", "timeout", "share"), [(2, None, 0.4), (7, None, 1), (1, 2, 1 / 3)]
)
def test_one_user_earns_the_share_of_slots_that_its_window_allows(window, timeout, share):
    link = Downlink(0.9, 0.3, 1, 4, window=window, timeout=timeout)
    got = evaluate(link, "greedy")
    assert (got.throughput, got.sends) == pytest.approx((0.75 * share, share))
    assert got.method == "exact"
    assert evaluate(link, "greedy", 30).throughput == pytest.approx(got.throughput)
