"""A kernel's numbers may change only together with its version.

After raising a solver's `version`, run this file as a script to record the new numbers.
"""

import json
import math
from itertools import product
from pathlib import Path

import pytest

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.policies.policy import Rule
from arqcube.kernels.schedulers.as_policy import Module, SchedulerPolicy
from arqcube.kernels.solvers.registry import KERNEL_VERSIONS

RECORD = Path(__file__).parents[1] / "fixtures/kernel_outputs.json"
LINKS = [
    Downlink(0.9, 0.1, 4, {"uniform": [0, 2]}),
    Downlink(0.75, 0.3, 12, 1),
    Downlink(0.2, 0.7, 3, {"geometric": 0.6, "loss": 0.1}),
    Downlink(0.8, 0.35, 3, {"per_slot": [0, 2]}, [0.3, 0.6, 0.5]),
    Downlink([0.9, 0.3, 0.7], [0.15, 0.8, 0.4], delay=[0.5, 0.5]),
]
NOISY = [
    Downlink(0.9, 0.1, 2, 1, success_on=0.8, success_off=0.3),
    Downlink([0.8, 0.3, 0.7], 0.4, delay=[0.5, 0.5], success_on=0.9, success_off=[0, 0.1, 0.2]),
]
CELLS = [Downlink(0.8, 0.2, 3, 1, K=2), Downlink([0.8, 0.6], 0.3, delay={"per_user": [0, 2]})]
LASTING = [Downlink(0, 1, 4, 2), Downlink([1, 0, 1], [0, 1, 0], start=[0.3, 0.6, 0.1])]
RANKINGS = ["greedy", "greedy_spread", "whittle"]
SIMULATED = [*RANKINGS, "whittle_delay", "last_bit", "genie", "random"]
FIRST = "class First:\n    choose = lambda self: 0\n    feedback = lambda self, user, slot, ack: 0"
CLASS = SchedulerPolicy("first", Rule.RANKING, member="First", modules=(Module("one", "", FIRST),))
PROBES = {
    "driven": ("simulated", LINKS[1:2], [CLASS], [30]),
    "closed_form": ("exact", LINKS, ["genie", "random", "round_robin"], [7, math.inf]),
    "paced": ("auto", [Downlink(0.8, 0.3, 2, 3, K=2, window=2)], ["greedy"], [7, math.inf]),
    "lasting": ("auto", LASTING, ["greedy", "greedy_spread"], [math.inf]),
    "exact": ("exact", LINKS, ["optimal", *RANKINGS, "whittle_delay"], [7]),
    "noisy_exact": ("exact", NOISY, ["optimal", "greedy", "greedy_spread", "last_bit"], [6]),
    "bounded": ("bounded", LINKS, ["optimal"], [30, math.inf]),
    "noisy_bounded": ("bounded", NOISY, ["optimal"], [30, math.inf]),
    "joint": ("exact", CELLS, ["optimal", "greedy", "whittle_delay"], [5]),
    "intervals": ("bounded", CELLS, ["optimal"], [30, math.inf]),
    "simulated": ("simulated", LINKS + NOISY + CELLS, SIMULATED, [30, math.inf]),
}


def outputs(kernel):
    method, links, policies, horizons = PROBES[kernel]
    results = (
        evaluate(*cell, method=method, tolerance=0.003)
        for cell in product(links, policies, horizons)
    )
    return [end for result in results for end in (result.lower, result.upper)]


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNEL_VERSIONS)
def test_the_numbers_are_those_recorded_for_this_version(kernel):
    recorded = json.loads(RECORD.read_text())[f"{kernel} {KERNEL_VERSIONS[kernel]}"]
    assert outputs(kernel) == pytest.approx(recorded, rel=0, abs=1e-12), __doc__


if __name__ == "__main__":
    known = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    names = {f"{kernel} {version}": kernel for kernel, version in KERNEL_VERSIONS.items()}
    rows = (f'"{x}": {json.dumps(known.get(x) or outputs(kernel))}' for x, kernel in names.items())
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
