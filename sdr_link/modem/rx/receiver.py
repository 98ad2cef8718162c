"""From a stream of samples to packets."""

from collections import deque
from collections.abc import Iterable, Iterator

from numpy.typing import ArrayLike

from sdr_link.dsp.samples import flat
from sdr_link.modem.profile import Profile, load_profile
from sdr_link.modem.rx.packet import NearMiss, Packet, Reception
from sdr_link.modem.rx.sample_buffer import SampleBuffer
from sdr_link.modem.rx.search import ChannelSearch
from sdr_link.support.errors import LinkError

_NEAR_MISSES_KEPT = 100
_PART_SAMPLES = 1 << 15  # a long block is copied a part at a time, which stays in the cache


class Receiver:
    """Finds and decodes the bursts in a stream, in bounded memory: on all of a profile's channels, or on one.

    What it reads next depends only on the samples so far, never on where a block ended, so blocks of any size
    give the same packets, in the same order and to the last digit.
    """

    def __init__(self, profile: Profile | str, *, sample_rate: float, channel: int | None = None) -> None:
        self.profile, self.sample_rate = load_profile(profile), sample_rate
        self.near_misses: deque[NearMiss] = deque(maxlen=_NEAR_MISSES_KEPT)
        channels = range(1, self.profile.channel_count + 1)
        if channel is not None and channel not in channels:
            raise LinkError(
                f"The {self.profile.name} profile has no channel {channel}. Choose from 1 to {len(channels)}."
            )
        self._searches = [
            ChannelSearch(self.profile, sample_rate, number, self.near_misses)
            for number in channels
            if channel in (None, number)
        ]
        self._stream_start = 0
        self._restart()

    def feed(self, iq: ArrayLike) -> list[Packet]:
        """Take the next block of complex samples, and return the packets that it completes."""
        samples = flat(iq)
        parts = (samples[start : start + _PART_SAMPLES] for start in range(0, len(samples), _PART_SAMPLES))
        return [reception.packet for part in parts for reception in self.feed_receptions(part)]

    def flush(self) -> list[Packet]:
        """End the stream and return its last packets. What is fed next is a separate capture, numbered on."""
        return [reception.packet for reception in self.flush_receptions()]

    def feed_receptions(self, iq: ArrayLike) -> Iterator[Reception]:
        """Like `feed`, but each packet comes with its signals, and is decoded as the result is iterated."""
        self._buffer.append(flat(iq))
        return self._until_starved()

    def flush_receptions(self) -> list[Reception]:
        """Like `flush`, but each packet comes with its signals."""
        self._buffer.has_ended = True
        receptions = list(self._until_starved())
        self._stream_start += self._buffer.stop
        self._restart()
        return receptions

    def receptions(self, blocks: Iterable[ArrayLike]) -> Iterator[Reception]:
        """Feed the blocks of a whole capture, then flush."""
        for block in blocks:
            yield from self.feed_receptions(block)
        yield from self.flush_receptions()

    def _restart(self) -> None:
        self._buffer = SampleBuffer()
        self._serving = _serve(self._searches, self._buffer, self._stream_start)

    def _until_starved(self) -> Iterator[Reception]:
        return iter(lambda: next(self._serving, None), None)


def _serve(searches: list[ChannelSearch], buffer: SampleBuffer, stream_start: int) -> Iterator[Reception | None]:
    """Answer the searches, always the request that ends soonest. Yield None whenever more samples are needed."""
    runs = {search: search.run(stream_start) for search in searches}
    requests = {search: next(run) for search, run in runs.items()}
    while requests:
        search = min(requests, key=lambda search: getattr(requests[search], "stop", -1))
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


def demodulate(
    iq: ArrayLike, profile: Profile | str, *, sample_rate: float, channel: int | None = None
) -> list[Packet]:
    """Return every packet in a recording, damaged ones included, in order."""
    receiver = Receiver(profile, sample_rate=sample_rate, channel=channel)
    return receiver.feed(iq) + receiver.flush()
