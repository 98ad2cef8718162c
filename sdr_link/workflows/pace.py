"""Whether the computer keeps up with a radio, and what it would keep up with."""

import time
from collections.abc import Iterable, Iterator

from sdr_link.diagnosis.verdicts import rounded
from sdr_link.modem.advice import fitting_profiles
from sdr_link.modem.profile import Profile
from sdr_link.modem.rx.receiver import Receiver
from sdr_link.radios import Block, Listener
from sdr_link.support.notes import log
from sdr_link.support.units import format_rate

_LEAST_S = 0.5  # of work without a break, which gives a rate
_SAFE_SHARE = 0.7  # of that rate, which is advised


class Pace:
    def __init__(self, listener: Listener, receiver: Receiver) -> None:
        self._listener = listener
        self._receiver = receiver

    def timed(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the listener's blocks. When it first drops some for want of speed, say by how much."""
        listener, receiver = self._listener, self._receiver
        may_say = not listener.radio.has_gaps  # separate captures repeat each other, and are dropped by design
        since_s, count, dropped = time.monotonic(), 0, 0
        for block in blocks:
            yield block
            count += len(block.samples)
            busy_s = time.monotonic() - since_s
            is_dropping = listener.dropped_samples > dropped and not listener.is_stopped
            if may_say and is_dropping and busy_s > max(_LEAST_S, count / receiver.sample_rate):
                may_say = False
                log.warning(too_slow(count / busy_s, receiver.sample_rate, receiver.profile))
            if not listener.has_backlog:
                since_s, count, dropped = time.monotonic(), 0, listener.dropped_samples


def too_slow(read_rate: float, sample_rate: float, profile: Profile) -> str:
    """The work follows both the samples and the symbols, so advice lowers both in proportion."""
    share = _SAFE_SHARE * read_rate / sample_rate
    fitting = (
        other
        for other in fitting_profiles(share * profile.bandwidth_hz)
        if other.usual_sample_rate <= share * sample_rate
    )
    if profile.frame.kind == "packet" and (slower := next(fitting, None)):
        remedy = f"Give both ends --profile {slower.name}, at {format_rate(slower.usual_sample_rate, 'S/s')}"
    else:
        rates = _roughly(share * profile.symbol_rate, "sym/s"), _roughly(share * sample_rate, "S/s")
        remedy = f"A profile of up to {rates[0]}, at {rates[1]}, would keep up"
    return (
        f"This computer reads {_roughly(read_rate, 'S/s')} of this signal, {read_rate / sample_rate:.0%} of the "
        f"radio's {format_rate(sample_rate, 'S/s')}, so samples are being dropped. {remedy}. "
        "Packets that fail take far longer than good ones."
    )


def _roughly(rate: float, unit: str) -> str:
    return format_rate(rounded(rate, 2), unit)
