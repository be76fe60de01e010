"""Made cubes of queues, deadlines, ages, costs and rates, with numbers that a test can check."""

import math

import numpy as np
import xarray as xr
from made_cubes import blank_cube, put, unsettle

from arqcube.analysis.results.schema import AXES, VARIABLES, key_of

MIX = {"near": {}, "far": {"r": 0.05, "delay": 8}}
CLASSES = list(MIX)


def made_cube(policy, *, classes=False, keys=None, **axes):
    """A blank cube of the long run. `keys` has what the labels on some axes stand for."""
    axes = {"p": [0.9], "r": [0.2], "N": [4], "horizon": [math.inf]} | axes
    keys = (keys or {}) | ({"mix": {"two": MIX}} if classes else {})
    axes |= {axis: list(specs) for axis, specs in keys.items()}
    cube = blank_cube(delay={"2": 2}, policy=policy, **axes)
    for axis, specs in keys.items():
        found = [key_of(AXES[axis].parse(spec, axis)) for spec in specs.values()]
        cube = cube.assign_coords({AXES[axis].coordinate: (axis, found)})
    return cube.assign_coords(user_class=CLASSES) if classes else cube


def measure(cube, where, **values):
    """Write measures into the cells that `where` selects. One by class is a list."""
    for name, value in values.items():
        if name not in cube:
            blank = xr.full_like(cube["throughput"], np.nan)
            along = VARIABLES[name].along
            cube[name] = (
                blank.expand_dims({along: cube[along].values}, -1).copy() if along else blank
            )
        cube[name].loc[where] = value


def queue_cube():
    """whittle_queue is best at light loads, and max_weight at 0.15.

    At 0.2 greedy has not settled. At 0.3 all are unstable: in both classes under max_weight at N=8,
    and else in the far one.
    """
    factors = {"greedy": 1.5, "genie": 1.2, "max_weight": 1.0, "whittle_queue": 0.8}
    loads = {0.05: 10, 0.1: 20, 0.15: 100, 0.2: 900, 0.3: math.inf}
    cube = made_cube(list(factors), classes=True, N=[4, 8], K=[2], arrival=list(loads))
    cube = cube.assign_coords(quantile=[0.5, 0.9, 0.99])
    for policy, factor in factors.items():
        for arrival, base in loads.items():
            where = {"policy": policy, "arrival": arrival}
            mean = base * (1.25 if (policy, arrival) == ("whittle_queue", 0.15) else factor)
            grows = math.isinf(mean)
            for N in (4, 8):
                put(cube, N * min(arrival, 0.2), 0.001, "simulated", N=N, **where)
            measure(cube, where, offered=4 * arrival, load_bound=0.25 / arrival, dropped=0)
            measure(cube, where, latency=mean, latency_error=base / 100, stable=not grows)
            measure(
                cube, where, latency_p99=5 * mean, latency_quantiles=mean * np.array([0.5, 2, 5])
            )
            classes = np.array([3 if grows else mean / 2, 1.5 * mean])
            measure(cube, where, class_latency=classes, class_latency_error=classes / 50)
            measure(cube, where, class_latency_median=classes / 2, class_latency_p99=5 * classes)
            measure(cube, where, class_stable=[1, not grows], jain=0.99)
            measure(cube, where, class_throughput=[arrival, 1e-4], class_throughput_error=0.01)
    both = {"policy": "max_weight", "arrival": 0.3, "N": 8}
    measure(cube, both, class_stable=0, class_latency=math.inf)
    drifting = {"policy": "greedy", "arrival": 0.2}
    unsettle(cube, **drifting)
    measure(cube, drifting, latency=math.nan, stable=math.nan, class_latency=math.nan)
    return cube


def deadline_cube():
    """Misses that fall tenfold with each longer deadline, until whittle_deadline sees none."""
    cube = made_cube(["max_weight", "whittle_deadline"], arrival=[0.1], deadline=[10.0, 20, 40, 80])
    for step, deadline in enumerate(cube["deadline"].values):
        for policy, factor in {"max_weight": 1, "whittle_deadline": 0.5 * (step < 3)}.items():
            where, missed = {"policy": policy, "deadline": deadline}, factor * 0.1 ** (step + 1)
            put(cube, 0.4, 0.001, "simulated", **where)
            measure(cube, where, offered=0.4, stable=1, latency=12 - factor, latency_error=0.1)
            measure(cube, where, missed=missed, missed_error=missed / 10 or 3e-6)
            measure(cube, where, missed_bound=0.2 * 0.02 ** (step + 1))
    return cube


def age_cube():
    """Both objectives. Under aoi the swept rule is best at beta=1, and the optimum is wide."""
    ages = {"optimal": 9, "round_robin": 15, "fresh(beta=0.5)": 12, "fresh(beta=1)": 10}
    ages |= {"fresh(beta=2)": 11, "genie": 8.5}
    objectives = {name: name for name in ("throughput", "aoi")}
    cube = made_cube(list(ages), N=[4, 8], keys={"objective": objectives})
    for policy, age in ages.items():
        put(cube, age / 40 + 0.5 * (policy in ("optimal", "genie")), policy=policy)
        for N in (4, 8):
            where = {"policy": policy, "objective": "aoi", "N": N}
            error, method = (1, "bounded") if policy == "optimal" else (0.05, "simulated")
            put(cube, math.nan if policy == "optimal" else 0.5, 0.001, method, **where)
            ends = {"aoi_lower": (age - error) * N / 4, "aoi_upper": (age + error) * N / 4}
            measure(cube, where, aoi=age * N / 4, **ends)
    return cube


def cost_cube():
    """Rewards net of a cost: blind policies go below 0, and at last the optimum rests."""
    cube = made_cube(["optimal", "greedy", "random"], cost=[0.0, 0.6, 1.0])
    for policy, rewards in {
        "optimal": [0.8, 0.2, 0.0],
        "greedy": [0.76, 0.15, 0.0],
        "random": [0.5, -0.1, -0.5],
    }.items():
        for cost, reward in zip(cube["cost"].values, rewards, strict=True):
            put(cube, reward, policy=policy, cost=cost)
    return cube


def rate_cube():
    """A channel of more states, which p and r do not describe."""
    chain = {"rayleigh": {"doppler": "2Hz", "slot": "1ms", "states": 4}}
    axes = {"p": [math.inf], "r": [math.inf], "snr": [0.0, 10.0]}
    cube = made_cube(["greedy", "olla", "genie"], keys={"channel": {"walking": chain}}, **axes)
    for policy, factor in {"greedy": 1, "olla": 0.7, "genie": 1.3}.items():
        for snr in (0, 10):
            where = {"policy": policy, "snr": snr}
            put(cube, factor * (1 + snr / 5), 0.01, "simulated", **where)
            measure(cube, where, bler=0.1 / factor, bler_error=0.01, chosen_rate=1 + snr / 4)
    return cube
