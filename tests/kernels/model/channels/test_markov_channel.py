import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from arqcube.kernels import Downlink, InputError, MarkovChannel, evaluate
from arqcube.kernels.model.channels.chain import parse_channel, snr_levels

REFERENCE = Path(__file__).parents[3] / "reference/radio_long_run.json"
FADING = {"snr": "10dB", "doppler": "2Hz", "slot": "1ms"}
TABLES = {"transitions": [[0.9, 0.1], [0.3, 0.7]], "success": [[0.5, 0], [1, 0.8]], "rates": [1, 2]}


@pytest.mark.parametrize("case", json.loads(REFERENCE.read_text())["rates"])
def test_rayleigh_gives_the_reference_chain_and_has_its_ladder_by_default(case):
    chain, right = MarkovChannel.rayleigh(**case["rayleigh"]), case["link"]["channel"]
    for name in ("transitions", "success", "rates"):
        np.testing.assert_allclose(getattr(chain, name), right[name], rtol=1e-10)
    np.testing.assert_allclose(chain.snr, case["state_snr"], atol=1e-6)
    assert MarkovChannel.rayleigh(**case["rayleigh"] | {"mcs": None}) == chain
    snr, thresholds = snr_levels(parse_channel(right))
    np.testing.assert_allclose(snr - thresholds[0], chain.snr - chain.thresholds[0], atol=1e-6)


def test_a_table_that_is_not_logistic_has_no_snr():
    assert snr_levels(MarkovChannel(**TABLES | {"success": [[0.5, 0.1], [0.6, 0.55]]})) is None


def test_the_steady_state_is_the_left_eigenvector():
    random = np.random.default_rng(0)
    for states in (1, 2, 5, 64):
        moves = random.dirichlet(np.full(states, 0.3), states)
        chain = MarkovChannel(moves, np.ones(states))
        np.testing.assert_allclose(chain.steady @ moves, chain.steady, atol=1e-13)
        assert chain.steady.sum() == pytest.approx(1)
    left_for_ever = MarkovChannel([[0.5, 0.5, 0], [0, 0, 1], [0, 1, 0]], [0, 1, 1])
    assert left_for_ever.steady.tolist() == [0, 0.5, 0.5]


def test_a_chain_reads_back_from_its_spec_and_is_a_key():
    chain = MarkovChannel.rayleigh(**FADING, states=64)
    copies = parse_channel(json.loads(chain.key)), pickle.loads(pickle.dumps(chain))
    assert {chain, *copies} == {chain}
    with pytest.raises(ValueError, match="read-only"):
        chain.transitions[0, 0] = 0


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_two_states_and_one_rate_are_p_and_r(order):
    moves, success = np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([0.1, 0.95])
    link = Downlink(channel=MarkovChannel(moves[order, order], success[order]), N=3, delay=1)
    assert link == Downlink(0.8, 0.1, 3, 1, success_on=0.95, success_off=0.1)
    assert evaluate(link, "genie", 4).method == "exact"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": [[0.9, 0.2], [0.3, 0.7]]}, "row 0 sums to 1.1"),
        ({"transitions": [[1.1, -0.1], [0.3, 0.7]]}, r"transitions\[0\]\[0\] must lie in"),
        ({"transitions": [[0.9, 0.1, 0], [0.3, 0.7, 0]]}, "must be square"),
        ({"transitions": [[1, 0], [0, 1]]}, "no single steady state"),
        ({"transitions": np.eye(257)}, "the limit is 256"),
        ({"success": [[0.5, 0]]}, "a row for each of the 2 states"),
        ({"success": [[0.5, 0], [1]]}, "one entry for each rate"),
        ({"success": np.ones((2, 65))}, "the limit is 64"),
        ({"rates": None}, "one rate for each of the 2 columns"),
        ({"rates": [2, 1]}, "rates must rise"),
        ({"rates": [0, 1]}, r"rates\[0\] must be positive"),
        ({"snr": [3]}, "one entry for each of the 2 states"),
        ({"rate": [1, 2]}, "Did you mean 'rates'"),
    ],
)
def test_bad_tables_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Downlink(channel=TABLES | change, N=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"doppler": "200Hz"}, "too fast for a chain of 8 states"),
        ({"snr": 10}, "snr=10 needs a unit"),
        ({"snr": None}, "snr must be given"),
        ({"speed": "3km/h"}, "give doppler, or speed and carrier"),
        ({"states": 1}, "states must be a whole number from 2"),
        ({"mcs": [{"rate": 1}]}, "a rate and its SNR"),
        ({"mcs": [{"rate": 1, "snr": "1dB"}] * 2}, "a rate twice"),
    ],
)
def test_bad_fading_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        MarkovChannel.rayleigh(**FADING | change)
