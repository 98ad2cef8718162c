"""Tracking of symbol timing, carrier and level in one pass, outward from the sync word.

In: baseband samples, a first estimate of the clock, an equaliser, and the frame's template.
Method, for each segment of 128 symbols:

1. The matched filter is sampled on the clock, and the equaliser follows it.
2. The carrier loop derotates the symbols and makes soft decisions.
3. Their timing error joins the line through all the earlier ones, which is the new clock.

Out: the symbols at unit level, their soft decisions, and the clock and gain that were followed.
"""

from typing import NamedTuple

import numpy as np

from sdr_link.dsp.constellations import least_distance, square_levels
from sdr_link.dsp.correlation import slide
from sdr_link.dsp.equalise.multipath import EQUALISER_REACH_SYMBOLS, Equaliser, tap_offsets
from sdr_link.dsp.resampling import Interpolator, interpolate_within
from sdr_link.dsp.samples import padded
from sdr_link.dsp.sync.blocks import LANES
from sdr_link.dsp.sync.carrier import GainTrack
from sdr_link.dsp.sync.carrier_loop import LOOP_STATE, follow_carrier, start_loop
from sdr_link.dsp.sync.timing import SEGMENT_SYMBOLS, SymbolClock, add_point, fit_clock, start_line, timing_error
from sdr_link.support.jit import long_kernel

_MARGIN_SEGMENTS = EQUALISER_REACH_SYMBOLS // SEGMENT_SYMBOLS


class LoopSettings(NamedTuple):
    """Of the carrier loop, whose state says what they mean."""

    block: int  # a power of two, up to 32
    process_noise: float
    swing_noise: float = 0.0
    swing_symbols: float = 1.0
    data_weight: float = 1.0
    phase_noise: float = 0.0


class Tracked(NamedTuple):
    symbols: np.ndarray
    decided: np.ndarray
    clock: SymbolClock
    gain: GainTrack
    error_power: float  # of the symbols as the loop predicted them, on the scale of the samples
    received: np.ndarray  # the matched filter's rows that the equaliser read, laid out as a `Residual` is
    margin: int  # the symbols either side of the span that they hold


def track_symbols(
    samples: np.ndarray,
    receive_filter: Interpolator,
    clock: SymbolClock,
    equaliser: Equaliser,
    template: np.ndarray,
    points: np.ndarray,
    span: range,
    sync_word: range,
    loop: LoopSettings,
) -> Tracked:
    """Read that `span` of the `template`, from samples of about unit level with little carrier offset."""
    symbols, decided, gains, offset_symbols, drift, error_power, received, margin = _track(
        samples,
        receive_filter.rows,
        receive_filter.behind,
        clock.instant(span.start),
        clock.period,
        clock.nominal_period,
        equaliser.weights,
        equaliser.delays,
        equaliser.noise,
        template[span.start : span.stop],
        points,
        sync_word.start - span.start,
        sync_word.stop - span.start,
        loop.block,
        loop.process_noise,
        loop.swing_noise,
        loop.swing_symbols,
        loop.data_weight,
        loop.phase_noise,
    )
    gain = GainTrack(gains[0], gains[1], loop.block, len(span))
    return Tracked(
        symbols, decided, clock.moved(span.start, offset_symbols, drift), gain, error_power, received, margin
    )


@long_kernel
def _track(
    samples: np.ndarray,
    rows: np.ndarray,
    behind: int,
    first: float,
    period: float,
    nominal_period: float,
    weights: np.ndarray,
    delays: np.ndarray,
    noise: float,
    template: np.ndarray,
    points: np.ndarray,
    sync_start: int,
    sync_stop: int,
    block: int,
    process_noise: float,
    swing_noise: float,
    swing_symbols: float,
    data_weight: float,
    phase_noise: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float, np.ndarray, int]:
    count = len(template)
    segment_count = -(-count // SEGMENT_SYMBOLS)
    known = padded(template, 0, LANES)
    levels = square_levels(points)
    outputs = np.empty((3, segment_count * SEGMENT_SYMBOLS + LANES), np.complex64)
    symbols, decided = outputs[0], outputs[1]
    gains = np.zeros((2, -(-count // block)))

    columns = (segment_count + 2 * _MARGIN_SEGMENTS) * SEGMENT_SYMBOLS
    received = np.empty(2 * columns, np.complex64)
    sampled_at = np.full(segment_count + 2 * _MARGIN_SEGMENTS, np.nan)  # each segment's offset, in symbols
    offsets = tap_offsets(delays, columns)
    is_direct = len(weights) == 1 and weights[0] == 1
    equalised = received[offsets[0] :] if is_direct else outputs[2]
    row_count = 1
    ahead = 0  # the segments that the equaliser reaches into
    for delay in delays:
        row_count = max(row_count, 1 + (delay & 1))
        ahead = max(ahead, -(-abs(delay >> 1) // SEGMENT_SYMBOLS))

    loop = np.zeros(1, LOOP_STATE)[0]
    loop["process_noise"], loop["swing_noise"], loop["swing_symbols"] = process_noise, swing_noise, swing_symbols
    loop["data_weight"], loop["phase_noise"] = data_weight, phase_noise
    loop["least_noise"] = least_distance(points) / 16
    loop["most_noise"] = 2 * noise
    offset, drift = 0.0, period / nominal_period - 1
    lines = start_line((sync_start + sync_stop) / 2, drift)

    # Backward from the sync word's end, if anything comes before it; then forward from its start.
    for direction in range(-1 if sync_start else 1, 2, 2):
        opening = sync_start if direction > 0 else sync_stop - 1
        low, high = (sync_start // block * block, count) if direction > 0 else (0, sync_stop)
        segment = opening // SEGMENT_SYMBOLS
        while 0 <= segment < segment_count:
            # 1. Matched filter and equaliser.
            for near in range(segment - ahead, segment + ahead + 1):
                slot = near + _MARGIN_SEGMENTS
                if np.isnan(sampled_at[slot]):
                    sampled_at[slot] = offset + (near + 0.5) * SEGMENT_SYMBOLS * drift
                    for row in range(row_count):
                        instant = first + (offset + (near * SEGMENT_SYMBOLS + row / 2) * (1 + drift)) * nominal_period
                        part = received[row * columns + slot * SEGMENT_SYMBOLS :][:SEGMENT_SYMBOLS]
                        interpolate_within(samples, rows, behind, instant, (1 + drift) * nominal_period, part)
            at = segment * SEGMENT_SYMBOLS
            if not is_direct:
                slide(received[at:], weights, offsets, equalised[at : at + SEGMENT_SYMBOLS])

            # 2. Carrier and level.
            start, stop = max(at, low), min(at + SEGMENT_SYMBOLS, high)
            if start <= opening < stop:
                loop["phase_rad"] = gains[1, opening // block]
                start_loop(loop, equalised, known, opening, stop if direction > 0 else start - 1)
            loop["energy"] = loop["reliable_energy"] = 1e-9
            follow_carrier(
                loop, equalised, known, points, levels, start, stop, block, direction, symbols, decided, gains
            )

            # 3. Clock.
            reliability = loop["reliable_energy"] / loop["energy"]
            late_symbols, precision = timing_error(symbols[start:stop], decided[start:stop], reliability)
            add_point(lines[0], (start + stop) / 2, sampled_at[segment + _MARGIN_SEGMENTS] - late_symbols, precision)
            offset, drift = fit_clock(lines[0])
            segment += direction

    error_power = loop["error_energy"] / (count + (sync_stop - sync_start) * (sync_start > 0))
    return (
        symbols[:count],
        decided[:count],
        gains,
        offset,
        drift,
        error_power,
        received.reshape(2, columns)[:row_count],
        ahead * SEGMENT_SYMBOLS,
    )
