import multiprocessing
import os
import socket
import time

import pytest

from clusters import PATIENCE_S, cluster
from scenarios import SMALL, write
from sdr_link import LinkError
from sdr_link.lab import sweep
from sdr_link.lab.scenario import load_scenario
from sdr_link.lab.sweep import run_scenario
from sdr_link.lab.variations import changed
from sdr_link.support import workers
from sdr_link.support.workers import open_executor


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    changes = {"figures.0.against": {"channel.esn0_db": list(range(16))}, "chain.source.bits": 40_000}
    return load_scenario(write(tmp_path_factory.mktemp("lab") / "s.yaml", changed(SMALL, changes)))


@pytest.fixture(scope="module")
def numbers(scenario):
    return run_scenario(scenario).as_json()


def test_processes_give_the_same_numbers_and_end_with_the_block(scenario, numbers):
    with open_executor(jobs=2) as executor:
        assert run_scenario(scenario, executor).as_json() == numbers
        executor.submit(time.sleep, PATIENCE_S)
    assert not multiprocessing.active_children()


def test_a_process_that_dies_is_reported():
    with pytest.raises(LinkError, match="worker process died"), open_executor(jobs=1) as executor:
        executor.submit(os._exit, 1).result()


def test_a_dask_cluster_gives_the_same_numbers_even_if_a_worker_is_killed(scenario, numbers, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 30)
    with cluster(tmp_path) as (head, (victim, _)), open_executor(scheduler=head.scheduler_address) as executor:
        assert run_scenario(scenario, executor).as_json() == numbers

        work_in_hand = []

        def kill_one(count):
            if count and not work_in_hand:
                work_in_hand.extend(len(worker.processing) for worker in list(head.scheduler.workers.values()))
                victim.kill()

        assert run_scenario(scenario, executor, advance=kill_one).as_json() == numbers
        assert sum(work_in_hand) > 0
        assert len(head.scheduler.workers) == 1

        monkeypatch.setattr(sweep, "code_digest", lambda: "another version")
        with pytest.raises(LinkError, match="different version"):
            run_scenario(scenario, executor)


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer(listens, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 1)
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(LinkError, match=f"No Dask scheduler answers at {address}"), open_executor(None, address):
            pass
