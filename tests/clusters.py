"""A real Dask cluster that listens on 127.0.0.1 only."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

PATIENCE_S = 180


@contextmanager
def cluster(folder, workers=2):
    """Yield a scheduler, and workers that are processes of their own."""
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=False, scheduler_kwargs={"dashboard": False}, **local) as head:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", head.scheduler_address, "--nthreads=1"]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command += [f"--death-timeout={PATIENCE_S}", f"--local-directory={folder}"]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(workers)]
        try:
            head.wait_for_workers(workers, timeout=PATIENCE_S)
            sockets = [s for process in processes for s in psutil.Process(process.pid).net_connections()]
            assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
            yield head, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()
