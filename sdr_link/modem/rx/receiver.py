"""From a stream of samples to packets.

In: blocks of complex samples, of any size.
Method: they go into one buffer, from which each channel's search is given the samples that it asks for.
Out: the packets, in the order in which they are completed.
"""

from collections import deque
from collections.abc import Iterable, Iterator

from numpy.typing import ArrayLike

from sdr_link.dsp.samples import flat
from sdr_link.modem.profile import ProfileLike, load_profile
from sdr_link.modem.rx.foreign.search import ForeignSearch
from sdr_link.modem.rx.packet import NearMiss, Packet, Reception
from sdr_link.modem.rx.sample_buffer import SampleBuffer
from sdr_link.modem.rx.search import ChannelSearch

_NEAR_MISSES_KEPT = 100
_PART_SAMPLES = 1 << 15  # a long block is copied a part at a time, which stays in the cache


class Receiver:
    """Finds and decodes the bursts in a stream, in bounded memory: on all of a profile's channels, or on one.

    What it reads next depends only on the samples so far, never on where a block ended, so blocks of any size
    give the same packets, in the same order and to the last digit. An exception, such as Ctrl-C, costs what was being
    read: the next block starts a new capture.

    Args:
        profile: A built-in profile's name, a YAML file, or a `Profile`.
        sample_rate: Of the samples, in Hz. It need not be a multiple of the symbol rate.
        channel: Which of the profile's channels to hear, from 1. None is all of them.

    Examples:
        >>> burst = sdr_link.modulate(b"hello", "default", sample_rate=25e6)
        >>> receiver = sdr_link.Receiver("default", sample_rate=25e6)
        >>> packets = receiver.feed(burst[:500]) + receiver.feed(burst[500:]) + receiver.flush()
        >>> packets[0].payload
        b'hello'
    """

    def __init__(self, profile: ProfileLike, *, sample_rate: float, channel: int | None = None) -> None:
        self.profile = load_profile(profile)
        self.profile.check_channel(channel)
        self.sample_rate = sample_rate
        self.near_misses: deque[NearMiss] = deque(maxlen=_NEAR_MISSES_KEPT)
        search = ForeignSearch if self.profile.frame.kind == "foreign" else ChannelSearch
        self._searches = [
            search(self.profile, sample_rate, number, self.near_misses)
            for number in range(1, self.profile.channel_count + 1)
            if channel in (None, number)
        ]
        self._sample_count = 0  # of all that it has been given
        # False while its state is changing. An exception can strike anywhere, even in a handler, so none is caught.
        self._is_consistent = False

    def feed(self, iq: ArrayLike) -> list[Packet]:
        """Take the next block of complex samples, and return the packets that it completes."""
        samples = flat(iq)
        packets = []
        self._begin(len(samples))
        for start in range(0, len(samples), _PART_SAMPLES):
            self._buffer.append(samples[start : start + _PART_SAMPLES])
            packets += [reception.packet for reception in iter(self._serving.__next__, None)]
        self._is_consistent = True
        return packets

    def flush(self) -> list[Packet]:
        """End the stream and return its last packets. What is fed next is a separate capture, numbered on."""
        return [reception.packet for reception in self._drain()]

    def feed_receptions(self, iq: ArrayLike) -> Iterator[Reception]:
        """Like `feed`, but each packet comes with its signals, and is decoded as the result is iterated."""
        samples = flat(iq)
        self._begin(len(samples))
        self._buffer.append(samples)
        self._is_consistent = True
        return iter(self._next_reception, None)

    def flush_receptions(self) -> list[Reception]:
        """Like `flush`, but each packet comes with its signals."""
        return list(self._drain())

    def cut_receptions(self) -> list[Reception]:
        """Like `flush_receptions`, at a gap. A burst across it is left out: it would take many times longer to fail."""
        return list(self._drain(is_cut=True))

    def receptions(self, blocks: Iterable[ArrayLike]) -> Iterator[Reception]:
        """Feed the blocks of a whole capture, then flush."""
        for block in blocks:
            yield from self.feed_receptions(block)
        yield from self._drain()

    def _drain(self, *, is_cut: bool = False) -> Iterator[Reception]:
        """End the stream. Its last receptions come one at a time, since there may be many, and each is large."""
        self._begin(0)  # and it is left inconsistent, so that the next block starts afresh
        self._buffer.has_ended = True
        self._buffer.is_cut = is_cut
        return filter(None, self._serving)

    def _begin(self, new_samples: int) -> None:
        """Start a change of state: in a new capture, unless the last change was finished."""
        was_consistent = self._is_consistent
        self._is_consistent = False
        stream_start = self._sample_count
        self._sample_count += new_samples
        if not was_consistent:
            self._buffer = SampleBuffer()
            self._serving = _serve(self._searches, self._buffer, stream_start)

    def _next_reception(self) -> Reception | None:
        self._begin(0)
        reception = next(self._serving)
        self._is_consistent = True
        return reception


def _serve(searches: list[ChannelSearch], buffer: SampleBuffer, stream_start: int) -> Iterator[Reception | None]:
    """Answer the searches, always the request that ends soonest. Yield None whenever more samples are needed."""
    runs = {search: search.run(buffer, stream_start) for search in searches}
    requests = {search: next(run) for search, run in runs.items()}
    while requests:
        search = min(requests, key=lambda each: getattr(requests[each], "stop", -1)) if len(runs) > 1 else searches[0]
        request = requests[search]
        if isinstance(request, Reception):
            requests[search] = next(runs[search])
            yield request
            continue
        while buffer.stop < request.stop and not buffer.has_ended:
            buffer.forget_before(min(search.earliest_sample for search in requests))
            yield None
        if buffer.has_ended and search.earliest_sample >= buffer.stop:
            del requests[search]
        else:
            requests[search] = runs[search].send(buffer.read(request))


def demodulate(iq: ArrayLike, profile: ProfileLike, *, sample_rate: float, channel: int | None = None) -> list[Packet]:
    """Return every packet in a recording, damaged ones included, in order.

    Examples:
        >>> burst = sdr_link.modulate(b"hello", "fast", sample_rate=25e6)
        >>> (packet,) = sdr_link.demodulate(burst, "default", sample_rate=25e6)
        >>> packet.payload, packet.crc_ok, packet.mode
        (b'hello', True, '16qam-3/4')
    """
    receiver = Receiver(profile, sample_rate=sample_rate, channel=channel)
    return receiver.feed(iq) + receiver.flush()
