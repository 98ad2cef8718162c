"""The signals that end a process. Left alone, they skip every `finally`, and so leave a radio transmitting."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

# By signal(7). The first row cannot be caught, the second ends nothing, and after the third no code can be trusted.
_LEFT_ALONE = (
    *("SIGKILL", "SIGSTOP"),
    *("SIGCHLD", "SIGCONT", "SIGINFO", "SIGTSTP", "SIGTTIN", "SIGTTOU", "SIGURG", "SIGWINCH"),
    *("SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV"),
)
ENDING_SIGNALS = sorted(signal.valid_signals() - {getattr(signal, name, None) for name in _LEFT_ALONE})

ShouldStop = Callable[[], bool]


def _exit(number: int, frame: Any) -> None:
    raise SystemExit(128 + number)


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Turn each signal that would end the process on the spot into a `SystemExit`."""
    with _handled_by(_exit, lambda number: signal.getsignal(number) == signal.SIG_DFL):
        yield


class Interruption:
    """Inside its `with` block a signal only asks to stop, so that nothing is left half done. True once one has."""

    signal_number = 0

    def __enter__(self) -> Self:
        def is_ours(number: int) -> bool:
            handler = signal.getsignal(number)
            is_in_background = (number, handler) == (signal.SIGINT, signal.SIG_IGN)  # of a script, which kills it later
            return is_in_background or handler in (signal.SIG_DFL, signal.default_int_handler, _exit)

        self._restore = ExitStack()
        self._restore.enter_context(_handled_by(self._note, is_ours))
        return self

    def __exit__(self, *_: Any) -> None:
        self._restore.close()

    def __bool__(self) -> bool:
        return self.signal_number != 0

    def __call__(self) -> bool:
        return bool(self)

    def _note(self, number: int, frame: Any) -> None:
        self.signal_number = number


@contextmanager
def stopping(stop: ShouldStop | None, *, ends_by_ctrl_c: bool = False) -> Iterator[ShouldStop]:
    """Yield what tells a job to stop: a signal, or the caller's `stop`. The signal takes its course afterwards.

    But not if `stop` is an `Interruption`, which then has its number; nor Ctrl-C, if that is how the job ends.
    """
    with stop if isinstance(stop, Interruption) else Interruption() as interruption:
        yield lambda: bool(interruption or (stop is not None and stop()))
    is_spent = interruption is stop or (ends_by_ctrl_c and interruption.signal_number == signal.SIGINT)
    if interruption and not is_spent:
        signal.raise_signal(interruption.signal_number)


def sleep_unless(should_stop: ShouldStop, seconds: float) -> None:
    wake_at = time.monotonic() + seconds
    while not should_stop() and (left_s := wake_at - time.monotonic()) > 0:
        time.sleep(min(left_s, 0.05))


@contextmanager
def _handled_by(handler: Callable[[int, Any], None], is_wanted: Callable[[int], bool]) -> Iterator[None]:
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            for number in filter(is_wanted, ENDING_SIGNALS):
                restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
