"""Schedulers that the releases saved go on choosing as they did there."""

import json
import pickle
from pathlib import Path

import pytest

from arqcube.kernels import load_scheduler

FIXTURES = Path(__file__).parents[3] / "fixtures"
CASES = [
    pytest.param(folder / f"{name}.npz", steps, id=f"{folder.name}-{name}")
    for folder in sorted(FIXTURES.glob("schedulers_*"))
    for name, steps in json.loads((folder / "later.json").read_text()).items()
]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "steps"), CASES)
def test_it_goes_on_as_it_did_and_can_be_saved_again(file, steps, tmp_path):
    scheduler = load_scheduler(file)
    for place, (*known, users, arrivals) in enumerate(steps):
        if place == len(steps) // 3:
            scheduler.save(tmp_path / "again.npz")
            scheduler = load_scheduler(tmp_path / "again.npz")
        if place == 2 * len(steps) // 3:
            scheduler = pickle.loads(pickle.dumps(scheduler))
        assert list(scheduler.choose_users(*known)) == (users if known else [users])
        for feedback in arrivals:
            scheduler.feedback(*feedback)
