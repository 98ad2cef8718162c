"""Ctrl-C may strike at any line of the receiver."""

import sys
from pathlib import Path

import numpy as np
import pytest

import sdr_link
from sdr_link import Receiver, load_profile
from signals import RATE, on_air

PACKAGE = str(Path(sdr_link.__file__).parent)
PLACES = 60

CALLS = {
    "feed": lambda receiver, block: receiver.feed(block),
    "feed_receptions": lambda receiver, block: list(receiver.feed_receptions(block)),
    "flush": lambda receiver, block: receiver.flush(),
}


def run_until_line(number, call, *arguments):
    """Raise KeyboardInterrupt at that line executed in the package. Return the function of each line reached."""
    functions = []

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        if event == "line":
            functions.append(frame.f_code.co_name)
            if len(functions) == number:
                raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call(*arguments)
    except KeyboardInterrupt:
        assert len(functions) == number
    finally:
        sys.settrace(before)
    return functions


@pytest.mark.parametrize("method", CALLS)
@pytest.mark.parametrize("name", ["default", "fdm3"])
def test_the_bursts_after_an_interruption_are_heard_in_their_places(name, method, rng):
    profile = load_profile(name)
    # A weak burst takes several rounds. The last is left in the buffer, for the next call to work on.
    weak = on_air(rng.bytes(150), profile, esn0_db=4.5, tail_samples=9000)
    pending = on_air(rng.bytes(150), profile, esn0_db=4.5, tail_samples=0)[:-100]
    good = on_air(b"next", profile, esn0_db=20, delay_samples=30_000, tail_samples=60_000)
    (expected,) = sdr_link.demodulate(good, profile, sample_rate=RATE)

    def interrupted_at(number):
        receiver = Receiver(profile, sample_rate=RATE)
        receiver.feed(pending)
        return receiver, run_until_line(number, CALLS[method], receiver, weak)

    interrupted_at(None)  # fills the caches
    line_count = len(interrupted_at(None)[1])
    assert line_count > 500
    for number in [*range(1, 25), *rng.integers(25, line_count, PLACES).tolist(), *range(line_count - 5, line_count)]:
        receiver, functions = interrupted_at(number)
        packets = receiver.feed(good) + receiver.feed(good)
        starts = [packet.start_sample - expected.start_sample for packet in packets if packet.payload == b"next"]

        # A block counts once the receiver has begun on it. One that was stopped before that was never fed.
        was_taken = method != "flush" and "_begin" in functions
        is_being_taken = was_taken and set(functions[functions.index("_begin") :]) == {"_begin"}
        offsets = {0, len(weak)} if is_being_taken else {len(weak) * was_taken}
        assert starts in [[len(pending) + n, len(pending) + n + len(good)] for n in offsets], functions[-1]
        assert len(receiver._buffer._storage) < 3 * len(good)


def test_an_interruption_while_caches_fill_leaves_them_sound(rng):
    """Each profile and rate here is new, so its frame, layouts and filters are being made when Ctrl-C comes."""
    default = load_profile("default")
    burst = on_air(b"again", default, esn0_db=20)

    def decode(number):
        profile = default.model_copy(update={"name": f"fresh {number}"})
        return sdr_link.demodulate(burst, profile, sample_rate=RATE + number / 1000)

    decode(-1)
    line_count = len(run_until_line(None, decode, -2))
    for number in np.unique(rng.integers(1, line_count, PLACES)).tolist():
        run_until_line(number, decode, number)
        assert [(packet.payload, packet.start_sample) for packet in decode(number)] == [(b"again", 700)]
