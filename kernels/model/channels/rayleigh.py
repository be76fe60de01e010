"""Rayleigh fading as a chain of M states of the SNR (Wang and Moayeri, 1995).

The SNR is cut into M equally likely intervals. With x an edge over the mean SNR, f the Doppler
shift and T the slot, the chain crosses that edge with the chance M sqrt(2 pi x) f T exp(-x) in a
slot, each way. A state's SNR is the mean of its interval. A rate gets through with the chance
1 / (1 + exp(-2 (the state's SNR - the rate's threshold))), both in dB.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..limits import MAX_STATES
from ..parsing import as_list, check_keys, parse_count, parse_positive, show
from .fading import check_given, doppler_shift, parse_quantity

RAYLEIGH_KEYS = ("snr", "speed", "carrier", "doppler", "slot", "states", "mcs")
DEFAULT_STATES = 8
STEEPNESS = 2.0  # of a rate's chance of success, per dB
GAP_TO_SHANNON = 1.5  # dB
DEFAULT_MCS = tuple(
    (rate, round(10 * math.log10(2**rate - 1) + GAP_TO_SHANNON, 2)) for rate in (0.5, 1, 2, 3, 4, 5)
)

_DIGITS = 12  # kept of each number, so that a store's labels do not depend on the maths library


def parse_decibels(value: object, field: str = "snr") -> float:
    """Read an SNR such as `10dB`."""
    return parse_quantity("snr", value, field)


def success_chance(snr: Floats, thresholds: Floats) -> Floats:
    """Return the chance that a packet gets through, by SNR and by rate."""
    chance: Floats = 1 / (1 + np.exp(-STEEPNESS * np.subtract.outer(snr, thresholds)))
    return chance


def parse_mcs(mcs: object, field: str = "mcs") -> tuple[Floats, Floats]:
    """Return a ladder's rates, rising, and their thresholds in dB. None is the default ladder."""
    example = "{rate: 1, snr: 1.5dB}"
    entries = as_list(mcs)
    if mcs is not None and not entries:
        raise InputError(f"{field} must list rates, as in [{example}], not {show(mcs)}")
    ladder = []
    for place, entry in enumerate(entries or ()):
        name = f"{field}[{place}]"
        if isinstance(entry, Mapping):
            check_keys(entry, ("rate", "snr"), name)
        if not isinstance(entry, Mapping) or len(entry) != 2:
            raise InputError(f"{name} must be a rate and its SNR, as in {example}: {show(entry)}")
        rate = parse_positive(entry["rate"], f"{name}.rate")
        ladder.append((rate, parse_decibels(entry["snr"], f"{name}.snr")))
    rates, thresholds = np.array(sorted(ladder or DEFAULT_MCS)).T
    if len(set(rates)) < len(rates):
        raise InputError(f"{field} lists a rate twice: {show(rates.tolist())}")
    return rates, thresholds


def rayleigh_tables(
    snr: object, motion: Mapping[str, object], states: object, mcs: object
) -> dict[str, Any]:
    """Return the arguments of `MarkovChannel`. `motion` has the slot and the Doppler's inputs."""
    given = {name: parse_quantity(name, x) for name, x in motion.items() if x is not None}
    check_given({*given, *["snr"] * (snr is not None)}, level="snr")
    shift = given.get("doppler") or float(doppler_shift(given["speed"], given["carrier"]))
    count = parse_count(states, "states", 2, MAX_STATES)
    rates, thresholds = parse_mcs(mcs)

    beyond = 1 - np.arange(count) / count  # the chance of an SNR above each state's lower edge
    edges = -np.log(beyond)
    mass_beyond = np.append((edges + 1) * beyond, 0)
    levels = parse_decibels(snr) + 10 * np.log10(-count * np.diff(mass_beyond))

    crossing = (count * np.sqrt(2 * math.pi * edges) * shift * given["slot"] * beyond)[1:]
    moves = np.diag(_rounded(crossing), 1) + np.diag(_rounded(crossing), -1)
    leaving = moves.sum(axis=1)
    if leaving.max() > 1:
        raise InputError(
            f"the fading is too fast for a chain of {count} states, which moves one state in a "
            f"slot: doppler x slot is {shift * given['slot']:.3g}, and may be at most "
            f"{shift * given['slot'] / leaving.max():.3g}. Use fewer states or a shorter slot"
        )
    return {
        "transitions": moves + np.diag(1 - leaving),
        "success": _rounded(success_chance(levels, thresholds)),
        "rates": rates,
        "snr": _rounded(levels),
        "thresholds": thresholds,
    }


def _rounded(values: Floats) -> Floats:
    return np.array([float(f"{x:.{_DIGITS}g}") for x in values.ravel()]).reshape(values.shape)
