"""Workers that are copies of this process, and so start at once, with its modules and kernels loaded."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager

from sdr_link.support.errors import LinkError


def can_fork() -> bool:
    """macOS's libraries do not survive it, and nor does a lock that another thread holds."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def forked_executor(jobs: int) -> Iterator[Executor]:
    """Leaving the block abandons whatever has not finished."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    lifeline, held = os.pipe()
    pool = ProcessPoolExecutor(jobs, get_context("fork"), _start_worker, (lifeline, held))
    try:
        pool.submit(int)  # forks them all now, before a progress bar starts its thread
        # Or a worker that ends halfway through a reply would leave the pool waiting for the rest, for ever.
        pool._result_queue._writer.close()  # type: ignore[attr-defined]
        yield pool
    except BrokenExecutor as error:
        raise LinkError("A worker process died, perhaps for lack of memory. Run again with fewer --jobs.") from error
    finally:
        os.close(held)
        pool.shutdown(cancel_futures=True)
        os.close(lifeline)


def _start_worker(lifeline: int, held: int) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it lets go of the pipe, as it does even when it is killed."""

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    os.close(held)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
