import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

from arqcube.analysis import fit_trace
from arqcube.kernels import InputError
from arqcube.kernels.model.channels.fading import fading_channel, parse_quantity, rayleigh_chain

LINK = {"speed": "30km/h", "carrier": "2GHz", "slot": "1ms", "margin": "5dB"}


def test_the_published_example():
    p, r = rayleigh_chain(10, 1e-3, -10 * math.log10(-math.log(0.9)))
    assert (p, r) == pytest.approx((0.991872, 0.073149), abs=5e-7)


@pytest.mark.parametrize("margin", [-10, 0, 5, 30, 60])
@pytest.mark.parametrize("shift", [1e-5, 1e-4, 1e-3, 0.03, 0.3828, 0.5, 40])
def test_the_formula_agrees_with_an_integral_over_the_phase(shift, margin):
    rho, level = abs(j0(2 * math.pi * shift)), 10 ** (-margin / 10)

    def falls(log_angle):
        angle = math.exp(log_angle)
        distance = (1 - rho) ** 2 + 4 * rho * math.sin(angle / 2) ** 2
        return -math.expm1(-level * (1 - rho**2) / distance) * angle / math.pi

    fall = quad(falls, -45, math.log(math.pi), epsabs=0, limit=300)[0]
    p, r = rayleigh_chain(shift, 1, margin)
    assert (1 - p, r) == pytest.approx((fall, fall / math.expm1(level)), rel=1e-6, abs=0)


def rayleigh_states(shift, margin, slots, seed):
    """Sum waves of Gaussian amplitude that come from evenly spread directions."""
    rng = np.random.default_rng(seed)
    bins = np.rint(shift * slots * np.cos(np.linspace(0, math.pi, 10**6))).astype(int) % slots
    gain = np.fft.fft(
        np.sqrt(np.bincount(bins, minlength=slots)) * (rng.normal(size=(slots, 2)) @ [1, 1j])
    )
    return (np.abs(gain) ** 2 >= 2e6 * 10 ** (-margin / 10)).astype(np.int8)


def test_a_simulated_fading_trace_fits_to_the_same_chain_and_has_the_stated_memory():
    channel = fading_channel(**LINK)
    states = rayleigh_states(channel.doppler * channel.slot, 5, 2**19, 0)
    fit = fit_trace(states).users[0]
    assert (fit.p, fit.r) == pytest.approx((channel.p, channel.r), abs=0.004)
    assert 1 - fit.share_on == pytest.approx(channel.loss_rate, abs=0.01)
    assert fit.verdict == "fits poorly"
    chain, fading = channel.memory(4)
    assert fit.autocorrelation == pytest.approx(fading, abs=0.01)
    assert fit.model_autocorrelation == pytest.approx(chain, abs=0.01)
    assert chain > fading + 0.05


@pytest.mark.parametrize("doppler", ["0.5Hz", "10Hz", "60Hz", "300Hz", "5kHz"])
def test_the_first_poor_delay_is_the_first(doppler):
    channel = fading_channel(doppler=doppler, slot="1ms", margin="10dB")
    errors = (np.subtract(*channel.memory(delay)) for delay in range(200))
    poor = (delay for delay, error in enumerate(errors) if abs(error) > 0.05)
    assert channel.first_poor_delay == next(poor, None)


@pytest.mark.parametrize(
    ("name", "spellings", "value"),
    [
        ("speed", ["36km/h", "10 m/s", "36KPH", "0.01km/s"], 10),
        ("carrier", ["2.4GHz", "2400 mhz", "2,4 GHz", "2.4e9Hz"], 2.4e9),
        ("slot", ["0.125ms", "125us", "125 \u00b5s", "0,125ms"], 125e-6),
        ("margin", ["-3dB", "\u22123 db"], -3),
    ],
)
def test_units(name, spellings, value):
    assert {parse_quantity(name, text) for text in spellings} == {value}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"speed": 30}, "speed=30 needs a unit: use m/s, km/h"),
        ({"margin": "5dBm"}, "unknown unit 'dBm'"),
        ({"carrier": "2ms"}, "unknown unit 'ms': use Hz"),
        ({"carrier": "900mHz"}, "unknown unit"),
        ({"carrier": "2,400MHz"}, "a point for decimals"),
        ({"speed": "0km/h"}, "speed must be from"),
        ({"slot": "1e999s"}, "slot must be from"),
        ({"slot": None}, "slot must be given, as in slot=1ms"),
        ({"carrier": None}, "carrier must be given"),
        ({"doppler": "60Hz"}, "not doppler and carrier"),
    ],
)
def test_what_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fading_channel(**LINK | change)
