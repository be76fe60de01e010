"""What is left of the gain over OLLA when the fading is continuous, and the chain only a model.

The policies believe in a Rayleigh chain of eight states. They run once on that chain, and once on
Jakes fading of the same mean SNR and Doppler shift, where a packet gets through by the slot's own
SNR. OLLA gets its best step, target and ranking for each, chosen on a draw that does not count.
"""

from itertools import product

import numpy as np
from scipy.special import j0, stdtrit

from arqcube.analysis.traces.models.levels import fine_truth, states_of
from arqcube.kernels import Downlink, MarkovChannel, olla_policy
from arqcube.kernels.replay import replay_policy

from .measure import Row, require_agreement

N, K, STATES, SNR_DB = 16, 2, 8, 10
CELLS = ((0.002, 4, None), (0.002, 16, None), (0.01, 4, 20))  # f T, delay, reports
STEPS, TARGETS = (0.01, 0.03, 0.1, 0.3, 1), (0.03, 0.1, 0.2, 0.35, 0.5)
POLICIES = ("greedy", "whittle_delay", "genie")
SLOTS, DRAWS = 1 << 16, 8


def jakes(doppler, slots, users, rng):
    """Return complex gains of mean power 1, by slot and user. `doppler` is in cycles a slot.

    Each frequency gets a Gaussian amplitude with its share of Clarke's spectrum, whose distribution
    is the arcsine's.
    """
    ends = np.fft.fftfreq(slots) + np.array([[-0.5], [0.5]]) / slots
    shares = np.diff(np.arcsin(np.clip(ends / doppler, -1, 1)), axis=0).T / np.pi
    amplitudes = rng.normal(size=(slots, users, 2)) @ [1, 1j]
    return np.fft.ifft(amplitudes * np.sqrt(shares / 2), axis=0, norm="forward")


def _on_jakes(chain, doppler, rng):
    gains, lag = jakes(doppler, SLOTS, N, rng), round(0.2 / doppler)
    correlation = np.mean(gains[lag:] * gains[:-lag].conj()).real / np.mean(np.abs(gains) ** 2)
    require_agreement("Jakes' autocorrelation", correlation, j0(2 * np.pi * doppler * lag), 0.03)
    power, edges = np.abs(gains) ** 2, -np.log(1 - np.arange(1, STATES) / STATES)
    truth = fine_truth(SNR_DB + 10 * np.log10(power), chain.thresholds)
    return states_of(power, edges), truth


def _on_chain(chain, doppler, rng):
    states, bounds = np.empty((SLOTS, N), dtype=np.int64), chain.transitions.cumsum(axis=1)[:, :-1]
    now = rng.integers(STATES, size=N)
    for slot, draws in enumerate(rng.random((SLOTS, N, 1))):
        states[slot] = now = (draws > bounds[now]).sum(axis=1)
    return states, None


def _earned(link, policy, draws):
    return np.array(
        [
            replay_policy(link, policy, states, truth=truth, runs=2, seed=n).throughput
            for n, (states, truth) in enumerate(draws)
        ]
    )


def _with_error(values, digits):
    error = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return f"{values.mean():.{digits}f} ± {error:.{digits}f}"


def gain_over_olla():
    for doppler, delay, reports in CELLS:
        chain = MarkovChannel.rayleigh(snr=f"{SNR_DB}dB", doppler=f"{doppler}Hz", slot="1s")
        link = Downlink(channel=chain, N=N, K=K, delay=delay, report_period=reports)
        for name, draw in (("the chain", _on_chain), ("Jakes", _on_jakes)):
            rng = np.random.default_rng(0)
            tuning, *draws = (draw(chain, doppler, rng) for _ in range(DRAWS + 1))
            settings = product(STEPS, TARGETS, (False, True))
            ollas = {x: olla_policy(x[0], x[1], fair=x[2]) for x in settings}
            step, target, fair = max(ollas, key=lambda x: _earned(link, ollas[x], [tuning])[0])
            olla = _earned(link, ollas[step, target, fair], draws)
            for policy in POLICIES:
                ours = _earned(link, policy, draws)
                yield Row(
                    f"{policy} on {name}, f T {doppler}, delay {delay}, report period {reports}",
                    _with_error(ours, 2),
                    f"olla{'_fair' * fair} (step {step}, target {target}): {_with_error(olla, 2)}",
                    f"gain {_with_error(100 * (ours / olla - 1), 1)}%",
                )


BENCHMARKS = (gain_over_olla,)
