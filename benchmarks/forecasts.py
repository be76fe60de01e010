"""What `plan` forecasts for the long run, beside what the run then takes on one worker."""

import tempfile

from arqcube.pipeline import plan_study, run_study

from .measure import UNIFORM, Row, duration

FAST = {"p": [0.7, 0.8, 0.9, 0.95], "r": [0.02, 0.05, 0.1, 0.2, 0.3]}
SLOW = {"p": [0.9, 0.97], "r": [0.01, 0.04]}
NOISY = SLOW | {"success_on": 0.8, "success_off": 0.2}
STUDIES = {
    "the optimum, N=4, delay 2": FAST | {"N": 4, "delay": 2, "policy": "optimal"},
    "the optimum, N=3, delay 0..2": FAST | {"N": 3, "delay": [UNIFORM], "policy": "optimal"},
    "the optimum, slow channels, N=16, delay 3": SLOW | {"N": 16, "delay": 3, "policy": "optimal"},
    "the noisy optimum, N=3, delay 1": NOISY | {"N": 3, "delay": 1, "policy": "optimal"},
    "greedy, N=8, delay 3": FAST | {"N": 8, "delay": 3, "policy": "greedy"},
    "whittle_delay, N=8, delay 3": FAST | {"N": 8, "delay": 3, "policy": "whittle_delay"},
    "the optimum, N=16, delay 16": SLOW | {"N": 16, "delay": 16, "policy": "optimal"},
    "the optimum, N=16, K=2": SLOW | {"N": 16, "K": 2, "delay": 2, "policy": "optimal"},
    "whittle_fair, N=16, K=2": SLOW | {"N": 16, "K": 2, "delay": 2, "policy": "whittle_fair"},
    "queues, N=16": FAST | {"N": 16, "delay": 2, "arrival": 0.005, "policy": "whittle_queue"},
}


def _times(grid, **settings):
    study = {"grid": grid | {"horizon": "inf"}, "cluster": {"kind": "local", "n_workers": 1}}
    with tempfile.TemporaryDirectory() as store:
        forecast = plan_study(study | settings, store=store).seconds
        return forecast, run_study(study | settings, store=store, progress=False).seconds


def long_run_forecasts():
    for work, grid in STUDIES.items():
        _times(grid | {"p": 0.9, "r": 0.1}, max_states=2_000_000)  # compiles
        forecast, seconds = _times(grid)
        yield Row(
            f"plan's forecast for {work}",
            duration(forecast),
            f"the run: {duration(seconds)}",
            f"{forecast / seconds:.2f} of it",
            "0.5 to 2",
            0.5 <= forecast / seconds <= 2,
        )


BENCHMARKS = [long_run_forecasts]
