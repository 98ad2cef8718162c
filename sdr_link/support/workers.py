"""Where work runs: in processes on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection

from sdr_link.support.errors import LinkError
from sdr_link.support.limits import check_count
from sdr_link.support.notes import log

MAX_JOBS = 1024
MOST_USEFUL_JOBS = 8  # one thread reads and saves for them all, and cannot keep up with more
CONNECT_TIMEOUT_S = 4  # for a scheduler to say what it is; a client then gets twice that


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None, *, forks: bool = False) -> Iterator[Executor]:
    """Yield an executor with `jobs` workers, by default one for each core, or one for the cluster at `scheduler`.

    With `forks`, which needs `can_fork()`, they are copies of this process. They then start at once, with its modules
    and kernels loaded. Leaving the block abandons whatever has not finished.
    """
    if jobs is not None and scheduler is not None:
        raise LinkError("--jobs counts processes on this machine, and a cluster has its own. Give it or --scheduler.")
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise LinkError(f"--jobs is {jobs}. Give a number from 1 to {MAX_JOBS}.")
    with _local(jobs or usable_cores(), forks) if scheduler is None else _cluster(scheduler) as executor:
        yield executor


def checked_jobs(jobs: int | None) -> int:
    """None stands for one on each usable core, as far as they are of use to one stream."""
    check_count("--jobs", jobs, most=MAX_JOBS)
    return min(usable_cores(), MOST_USEFUL_JOBS) if jobs is None else int(jobs)


def can_fork() -> bool:
    """macOS's libraries do not survive it, and nor does a lock that another thread holds."""
    return sys.platform == "linux" and threading.active_count() == 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _local(jobs: int, forks: bool) -> Iterator[Executor]:
    # Nothing is ever sent: the workers watch their end of the pipe for the parent's to close.
    worker_end, parent_end = multiprocessing.Pipe(duplex=False)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers fill the cores
    context = multiprocessing.get_context("fork" if forks else "spawn")
    inherited_end = parent_end if forks else None  # a forked worker has a copy, which would hold the pipe open
    pool = ProcessPoolExecutor(jobs, context, initializer=_start_worker, initargs=(worker_end, inherited_end))
    try:
        if forks:
            pool.submit(int)  # forks them all now, before a progress bar starts its thread
        yield pool
    except BrokenExecutor as error:
        raise LinkError("A worker process died, perhaps for lack of memory. Run again with fewer --jobs.") from error
    finally:
        parent_end.close()
        # Or a worker that ends halfway through a reply would leave the pool waiting for the rest, for ever.
        pool._result_queue._writer.close()  # type: ignore[attr-defined]
        pool.shutdown(cancel_futures=True)
        worker_end.close()


def _start_worker(worker_end: Connection, inherited_end: Connection | None) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it lets go of the pipe, as it does even when it is killed."""

    def end_with_parent() -> None:
        worker_end.poll(None)
        os._exit(0)

    if inherited_end:
        inherited_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    import asyncio

    try:
        from distributed import Client, KilledWorker, rpc
    except ImportError as error:
        raise LinkError("--scheduler needs Dask. In sdr-link's folder, run: pip install '.[cluster]'") from error

    async def ask_who_answers() -> None:
        """A client would wait for ever on a port that accepts its connection and then says nothing."""
        async with rpc(address) as peer:
            if (await asyncio.wait_for(peer.identity(), CONNECT_TIMEOUT_S))["type"] != "Scheduler":
                raise ConnectionError("not a scheduler")

    for name in ("distributed", "distributed.client"):  # they log tracebacks of the faults reported below
        logging.getLogger(name).setLevel(logging.CRITICAL)
    remedy = "Check that it runs, and give the address that it printed, such as tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would start a cluster of its own
        raise LinkError(f"The scheduler's address is empty. {remedy}")
    try:
        with ThreadPoolExecutor(1) as thread:  # this one may have an event loop already, as a notebook's has
            thread.submit(asyncio.run, ask_who_answers()).result()
        client = Client(address, timeout=2 * CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as error:  # whatever answers at a wrong address can cause any of them
        raise LinkError(f"No Dask scheduler answers at {address}. {remedy}") from error
    try:
        if not client.nthreads():
            log.warning("The scheduler at %s has no workers. Waiting for one.", address)
        yield client.get_executor(pure=False)
    except (CancelledError, KilledWorker) as error:
        raise LinkError(f"The cluster at {address} dropped the work. See its logs, and run again.") from error
    except ImportError as error:
        raise LinkError(f"The cluster at {address} lacks {error.name}. Install sdr-link on every machine.") from error
    finally:
        client.close()
