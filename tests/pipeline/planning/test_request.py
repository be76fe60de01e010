from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from stores import study

from arqcube.pipeline import load_study
from arqcube.pipeline.planning.jobs import make_jobs
from arqcube.pipeline.planning.pieces import rectangles
from arqcube.pipeline.planning.request import Request


def cells_of(pieces):
    return sorted(
        (point["p"], point["r"], *piece.labels[:3], horizon)
        for piece in pieces
        for point, horizon in product(piece.points, piece.horizons)
    )


@settings(derandomize=True, deadline=None)
@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 3)), min_size=1))
def test_rectangles_cover_pairs_exactly_and_share_what_they_can(pairs):
    found = rectangles(*np.array(sorted(pairs)).T)
    assert sorted(pair for sides in found for pair in product(*sides)) == sorted(pairs)
    assert len(found) == len({frozenset(h for x, h in pairs if x == point) for point, _ in pairs})


def test_overlapping_cases_ask_for_each_cell_once():
    cases = [{"p": 0.9, "N": 2}, {"p": 0.9, "horizon": 3}, {"p": 0.5, "r": 0.6, "horizon": "inf"}]
    description = study(delay={"now": 0}, policy=["genie"], cases=cases)
    request = Request(load_study(description))
    expected = {
        cell
        for case in cases
        for cell in product(
            *(
                [float(case[axis])] if axis in case else values
                for axis, values in description["grid"].items()
            )
        )
    }
    assert cells_of(request.pieces(request.cells)) == sorted(expected)
    assert request.labelled == len(expected)


def test_jobs_cover_the_cells_costliest_first_and_share_graphs():
    policies = ["random", "optimal", "greedy"]
    loaded = load_study(study(p=[0.15, 0.9], N=[2, 5], policy=policies, horizon=[6, 8, "inf"]))
    request = Request(loaded)
    pieces = list(request.pieces(request.cells))
    jobs = make_jobs(pieces, loaded.settings)
    assert cells_of(job.piece for job in jobs) == cells_of(pieces)
    steps = [job.setup_seconds + job.point_seconds.max() for job in jobs]
    assert steps == sorted(steps, reverse=True)
    assert jobs[-1].piece.labels.policy == "random"
    assert {job.piece.slots for job in jobs if job.kernel == "exact"} == {(6, 8)}
