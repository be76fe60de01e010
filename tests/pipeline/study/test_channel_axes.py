"""The axes that describe the channel, and the keys of classes."""

import math

import pytest
from stores import counts

from arqcube.kernels import Downlink, InputError, MarkovChannel, evaluate, fading_channel
from arqcube.kernels.solvers.request import group_problems
from arqcube.pipeline import load_study, open_cube, refine_store, run_study
from arqcube.pipeline.planning.request import Request

CELL = {"N": 2, "delay": 1, "policy": "genie", "horizon": 4}
PLAIN = {"p": 0.9, "r": 0.1}
TWO = {"transitions": [[0.9, 0.1], [0.2, 0.8]], "success": [[0], [1]]}
OPEN = {"rayleigh": {"doppler": "2Hz", "slot": "1ms", "states": 3}}


def run(*overrides, **grid):
    study = {"grid": CELL | grid, "cluster": "none"}
    return run_study(study, overrides, store="store", progress=False)


def problems(**grid):
    """Return each cell's labels, p, and problem."""
    request = Request(load_study({"grid": CELL | grid}))
    return [
        (piece.labels, piece.points["p"][rows].tolist(), problem)
        for piece in request.pieces(request.cells)
        for problem, rows in group_problems(*piece.arguments[:2])
    ]


def test_a_chain_is_computed_once_beside_the_points_and_keeps_its_label():
    assert counts(run(p=[0.8, 0.9], r=0.1)) == (2, 0, 0)
    assert counts(run(p=[0.8, 0.9], r=0.1, channel=["on_off", {"two": TWO}])) == (1, 2, 0)
    value = open_cube("store")["value"]
    assert value.dims == ("p", "r", "N", "delay", "channel", "policy", "horizon")
    same = value.sel(channel="on_off", p=0.8, r=0.1).item()
    assert value.sel(channel="two", p=math.inf, r=math.inf).item() == same
    assert counts(run_study("store", progress=False))[0] == 0
    assert counts(run(channel={"again": TWO})) == (0, 1, 0)
    with pytest.raises(InputError, match="Give the new channel another label"):
        run(channel={"two": TWO | {"success": [[0.1], [1]]}})


def test_snr_is_for_the_channels_that_state_none():
    fixed = {"rayleigh": OPEN["rayleigh"] | {"snr": "3dB"}}
    found = problems(channel={"open": OPEN, "fixed": fixed}, snr=["0dB", "5dB"])
    assert {(x.channel, x.snr): problem.chains[0] for x, _, problem in found} == {
        (label, shown): MarkovChannel.rayleigh(**OPEN["rayleigh"], snr=snr)
        for label, shown, snr in (
            ("open", 0, "0dB"),
            ("open", 5, "5dB"),
            ("fixed", math.inf, "3dB"),
        )
    }


def test_a_class_states_its_own_channel_or_a_part_of_it():
    mix = {"near": {"snr": "15dB"}, "car": {"doppler": "9Hz"}, "old": {"p": 0.7, "window": 2}}
    channel = {"rayleigh": {"slot": "1ms"}}
    grid = {"N": 3, "channel": channel, "snr": "5dB", "doppler": "2Hz", "r": 0.1}
    ((_, p, problem),) = problems(**grid, mix={"m": mix})
    near, car, old = problem.users()
    assert near.chain == MarkovChannel.rayleigh(snr="15dB", doppler="2Hz", slot="1ms")
    assert car.chain == MarkovChannel.rayleigh(snr="5dB", doppler="9Hz", slot="1ms")
    assert (old.p, old.r, old.chain, old.window, p) == (0.7, 0.1, None, 2, [math.inf])


@pytest.mark.parametrize("of_grid", [{}, {"speed": "9km/h"}])
def test_classes_take_the_physical_keys(of_grid):
    radio = {"carrier": "2GHz", "slot": "1ms", "margin": "10dB"}
    classes = {"walk": {"speed": "3km/h"}, "car": {"speed": "50km/h", "margin": "3dB"}}
    run(**radio, **of_grid, mix={"m": classes})
    own = [fading_channel(**radio | x) for x in classes.values()]
    right = evaluate(Downlink([x.p for x in own], [x.r for x in own], delay=1), "genie", 4)
    assert open_cube("store")["value"].item() == pytest.approx(right.value, rel=1e-9)
    assert counts(run_study("store", progress=False)) == (0, 1, 0)


def test_every_key_reaches_the_problem_and_reads_back_from_the_record():
    keys = {"deadline": 9, "expire": True, "attempts": 3, "transit": 2, "keep": "newest"}
    keys |= {"arrival": 0.1, "window": 4, "report_period": 5}
    ((_, _, problem),) = problems(**PLAIN, **keys, cost=0.2)
    assert problem.users() == [problem.users()[0]] * 2
    assert problem.features - {"a cost"} == Downlink(**PLAIN, N=2, **keys).features
    assert (problem.queues, problem.cost) == (Downlink(**PLAIN, N=2, **keys).queues, 0.2)
    grid = CELL | PLAIN | keys | {"expire": [False, True], "objective": ["aoi", "throughput"]}
    study = load_study({"grid": grid})
    assert load_study(study.config).blocks[0].axes == study.blocks[0].axes


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (PLAIN | {"channel": {"two": TWO}}, "grid.p has no effect"),
        (PLAIN | {"snr": "3dB"}, "grid.snr has no effect"),
        ({"channel": {"open": OPEN}}, "snr must be given"),
        ({"channel": {"two": TWO | {"success": [0]}}}, "channel.two: success must have a row"),
        ({"channel": TWO | {"success": [0]}}, "channel: success must have a row"),
        ({"channel": {"rayleigh": {"slot": 1}}}, "rayleigh.slot=1 needs a unit"),
        ({"channel": {"rayleigh": {"slot": "1s", "doppler": "9Hz"}}, "snr": "3dB"}, "too fast"),
        (PLAIN | {"mix": {"m": {"a": {"buffer": 3}}}}, "mix.m.a.buffer needs arrival"),
        (PLAIN | {"mix": {"m": {"a": {"speed": "3km/h"}}}}, "mix.m.a: carrier, slot, margin must"),
        (PLAIN | {"mix": {"m": {"a": {"snr": "3dB"}}}}, "mix.m.a: snr has no effect"),
        (PLAIN | {"deadline": 9}, "grid.deadline needs arrival"),
        (PLAIN | {"arrival": 0.1, "expire": True}, "grid.expire needs deadline"),
        (PLAIN | {"window": 0}, "grid.window must be a whole number from 1"),
        (PLAIN | {"window": 2, "delay": {"pmf": [1], "loss": 0.1}}, "give a timeout"),
        (PLAIN | {"cost": 0.1, "objective": "aoi"}, "aoi cannot be combined with a cost"),
    ],
)
def test_a_key_without_effect_or_meaning_is_refused(grid, message):
    with pytest.raises(InputError, match=message):
        load_study({"grid": CELL | grid})


def test_undefined_cells_name_their_own_causes_when_computed_and_when_reused():
    for _ in range(2):
        assert dict(run(p=[0.5, 1], r=0, K=[1, 3]).undefined_causes) == {
            "K=3 is more than N=2": 2,
            "p=1 with r=0 has no steady state, and there is no start": 1,
        }


def test_a_function_of_hydra_that_is_not_taken_is_named():
    with pytest.raises(InputError, match=r"^grid.N=sort\(range\(1,4\)\) .* but not sort"):
        load_study("quickstart", ["N=sort(range(1,4))"])


def test_cells_without_p_and_r_can_be_refined():
    run(channel={"two": TWO}, discount=[0.5, 0.9])
    assert refine_store("store", by="throughput", points=1, progress=False).computed == 1
