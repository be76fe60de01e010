import os
import threading
import time

import pytest
from stores import threaded_client

from arqcube.kernels import InputError
from arqcube.pipeline import RunError
from arqcube.pipeline.execution import progress
from arqcube.pipeline.execution.mapping import Mapper, split_cluster


@pytest.fixture(scope="module")
def client():
    with threaded_client(threads=2) as client:
        yield client


def test_cluster_overrides_are_taken_out_of_the_arguments():
    assert split_cluster(["p=0.9", "N=3"]) == (None, ["p=0.9", "N=3"])
    cluster, others = split_cluster(["cluster=slurm", "N=[2,", "3]", "cluster.cores=2"])
    assert (cluster["kind"], cluster["cores"], others) == ("slurm", 2, ["N=[2, 3]"])
    with pytest.raises(InputError, match="Did you mean 'n_workers'"):
        split_cluster(["cluster.nworkers=2"])


def test_parts_are_mapped_in_this_thread_by_default(capsys):
    here = threading.get_ident()
    assert list(Mapper().map(lambda x: (-x, threading.get_ident()), [1, 2])) == [
        (-1, here),
        (-2, here),
    ]
    assert not capsys.readouterr().err


def test_long_work_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.0)
    list(Mapper().map(abs, [1, 2, 3], action="Checking"))
    assert "Checking 3 parts\n1 of 3 parts, about" in capsys.readouterr().err


@pytest.mark.parametrize(("ahead", "held"), [(None, 5), (2, 2)])
def test_results_come_in_order_and_few_wait_for_a_slow_part(client, monkeypatch, ahead, held):
    sent, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: sent.append(k) or submit(*a, **k))
    results = Mapper(client=client).map(
        lambda x: time.sleep(0.3 * (x == 0)) or str(x), range(8), ahead=ahead
    )
    assert next(results) == "0"
    assert len(sent) == held + 1  # with the trial call
    assert list(results) == [str(x) for x in range(1, 8)]


def test_an_error_on_a_worker_is_raised_here(client):
    with pytest.raises(ZeroDivisionError):
        list(Mapper(client=client).map(lambda x: 1 / x, [1, 0, 2]))


@pytest.mark.slow
def test_several_maps_share_one_cluster_and_a_killer_part_ends_them():
    with Mapper(split_cluster(["cluster.n_workers=1"])[0]) as mapper:
        first, second = (set(mapper.map(lambda _: os.getpid(), [1, 2])) for _ in range(2))
        assert first == second != {os.getpid()}
        with pytest.raises(RunError, match="workers keep dying"):
            list(mapper.map(os._exit, [1]))
