"""One forward pass that follows clock, carrier and level on hard decisions: fast, and enough for a strong signal."""

import math

import numpy as np

from sdr_link.dsp.correlation import TILE, slide
from sdr_link.dsp.resampling import OUTPUTS_AT_ONCE, Interpolator, interpolate
from sdr_link.dsp.sync.blocks import LONGEST_BLOCK, decide_block, turn_block
from sdr_link.dsp.sync.timing import TYPICAL_DRIFT, SymbolClock
from sdr_link.support.jit import kernel

NO_EQUALISER = np.ones(1, np.complex64)

_BLOCKS_IN_A_STRETCH = 8  # the carrier is corrected after each block, and the clock after each stretch
_PHASE_GAIN, _FREQUENCY_GAIN, _LEVEL_GAIN = 0.5, 0.12, 0.15  # of one block's error
_WIDEST_TURN_RAD = 1.6  # in one block; the series for a turn holds no further
_PULSE_SLOPE = 0.9


class SymbolTracker:
    """Call `follow` with a template, and again with a longer one when more of it is known.

    It leaves the `symbols` at unit level, what they were `decided` to be, and the same symbols `unequalised`.
    """

    def __init__(self, receive_filter: Interpolator, clock: SymbolClock, phase_rad: float, block: int) -> None:
        self._filter, self._nominal_period, self.block = receive_filter, clock.nominal_period, block
        self._loops = np.array([clock.first, clock.period, phase_rad, 0, 1])  # then frequency and level
        # For a straight line through the timing errors; for one through the phases; and for the two averages below.
        self._sums = np.zeros((3, 5))
        self.symbols = self.decided = self.unequalised = np.empty(0, np.complex64)

    @property
    def clock(self) -> SymbolClock:
        return SymbolClock(float(self._loops[0]), float(self._loops[1]), self._nominal_period)

    @property
    def frequency_rad(self) -> float:
        """The slope of the best straight line through the phase, in radians a symbol."""
        return _line(self._sums[1], 0.0)[1]

    @property
    def fading(self) -> float:
        """How much more noise the symbols have for being brought to one level: 1 if it was steady."""
        count, squares, inverses = self._sums[2, :3].tolist()
        return squares * inverses / count**2

    @property
    def error_power(self) -> float:
        """Of the symbols against their decisions, on the last call to `follow`."""
        return float(self._sums[2, 3])

    def follow(
        self, samples: np.ndarray, template: np.ndarray, points: np.ndarray, equaliser: np.ndarray = NO_EQUALISER
    ) -> bool:
        """Read on to the template's end, in samples of about unit level and no carrier offset.

        The `equaliser` is centred taps for `correlate`, a symbol apart. Return False if the clock ran out of samples.
        """
        done, count = len(self.symbols), len(template)
        outputs = np.empty((2 if len(equaliser) == 1 else 3, count + LONGEST_BLOCK), np.complex64)
        decided, symbols, unequalised = outputs[0], outputs[1], outputs[-1]
        decided[:done], symbols[:done], unequalised[:done] = self.decided, self.symbols, self.unequalised
        decided[done:count] = template[done:]
        self.decided, self.symbols, self.unequalised = decided[:count], symbols[:count], unequalised[:count]
        signal = samples, self._filter.rows, self._filter.behind, self._filter.blends, self._nominal_period
        given = (*signal, equaliser, equaliser.nonzero()[0], points, done, self.block)
        return _follow(*given, decided, symbols, unequalised, self._loops, self._sums)


@kernel
def _follow(
    samples: np.ndarray,
    rows: np.ndarray,
    behind: int,
    blends: bool,
    nominal_period: float,
    equaliser: np.ndarray,
    used_taps: np.ndarray,
    points: np.ndarray,
    done: int,
    block: int,
    decided: np.ndarray,
    symbols: np.ndarray,
    unequalised: np.ndarray,
    loops: np.ndarray,
    sums: np.ndarray,
) -> bool:
    first, period, phase, frequency, level = loops[0], loops[1], loops[2], loops[3], loops[4]
    timing_sums, phase_sums, level_sums, fit = sums[0], sums[1], sums[2], np.empty(4, np.float32)
    count, reach, longest = len(symbols) - LONGEST_BLOCK, len(equaliser) // 2, _BLOCKS_IN_A_STRETCH * block
    equalised = filtered = np.zeros(longest + 2 * reach + TILE, np.complex64)
    if reach:
        equalised = np.empty(longest + TILE, np.complex64)
    error_energy = 0.0
    for stretch in range(done, count, longest):
        end = min(stretch + longest, count)
        instant, needed = first + (stretch - reach) * period, end - stretch + 2 * reach
        needed += -needed % OUTPUTS_AT_ONCE
        if not behind < instant < instant + needed * period < len(samples) - rows.shape[1]:
            return False
        interpolate(samples, rows, behind, blends, instant, period, filtered[:needed])
        if reach:
            slide(filtered, equaliser, used_taps, equalised)

        turn = complex(math.cos(phase), -math.sin(phase)) * (1 / level)
        for start in range(stretch, end, block):
            at, size = start - stretch, float(min(block, end - start))
            decide_block(equalised, at, turn.real, turn.imag, frequency, decided, start, size, points, len(points), fit)
            along, across, energy = float(fit[0]), float(fit[1]), float(fit[2]) + 1e-9
            error_rad, middle = _limited(across / max(abs(along), energy / 2), _WIDEST_TURN_RAD), (size - 1) / 2
            _add_point(phase_sums, start + middle, phase + frequency * middle + error_rad, size)

            # The block itself gets the benefit of what it showed.
            nudged = turn * _small_turn(-_PHASE_GAIN * error_rad)
            turn_block(equalised, at, nudged.real, nudged.imag, frequency, symbols, start)
            if reach:
                turn_block(filtered, at + reach, nudged.real, nudged.imag, frequency, unequalised, start)
            advance_rad = frequency * size + (_PHASE_GAIN + _FREQUENCY_GAIN / 2) * error_rad
            shrink = 1 - _LEVEL_GAIN * (min(max(along / energy, 0.5), 2.0) - 1)
            phase, level, turn = phase + advance_rad, level / shrink, turn * shrink * _small_turn(-advance_rad)
            frequency = _limited(frequency + _FREQUENCY_GAIN / block * error_rad, _WIDEST_TURN_RAD / block)
        level = max(level, 1e-3)
        level_sums[0], level_sums[1], level_sums[2] = (
            level_sums[0] + 1,
            level_sums[1] + level**2,
            level_sums[2] + level**-2,
        )

        # All stretches so far fix the clock.
        late, weight, stretch_error = _lateness(symbols[stretch:end], decided[stretch:end])
        error_energy += stretch_error
        middle = (stretch + end - 1) / 2
        _add_point(timing_sums, middle, first / nominal_period + middle * (period / nominal_period - 1) - late, weight)
        offset, drift = _line(timing_sums, 0.03 / TYPICAL_DRIFT**2)
        first, period = offset * nominal_period, (1 + drift) * nominal_period
    loops[0], loops[1], loops[2], loops[3], loops[4] = first, period, phase, frequency, level
    level_sums[3] = error_energy / max(count - done, 1)
    return True


@kernel
def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _small_turn(angle_rad: float) -> complex:
    square = angle_rad * angle_rad
    return complex(1 - square * (1 / 2 - square / 24), angle_rad * (1 - square * (1 / 6 - square / 120)))


@kernel
def _lateness(symbols: np.ndarray, decided: np.ndarray) -> tuple[float, float, float]:
    """Return how late the symbols were sampled, how many random ones that is worth, and their errors' energy.

    This is Mueller and Müller's detector.
    """
    received, sent = symbols.view(np.float32), decided.view(np.float32)
    pull, steepness, energy = np.float32(0), np.float32(1e-3), np.float32(0)
    for n in range(len(sent) - 4):
        slope, error = sent[n + 4] - sent[n], received[n + 2] - sent[n + 2]
        pull, steepness, energy = pull + error * slope, steepness + slope * slope, energy + error * error
    return _limited(np.float64(pull / steepness) / _PULSE_SLOPE, 0.3), float(steepness) / 2, float(energy)


@kernel
def _add_point(sums: np.ndarray, x: float, y: float, weight: float) -> None:
    sums[0] += weight
    sums[1] += weight * x
    sums[2] += weight * y
    sums[3] += weight * x * x
    sums[4] += weight * x * y


@kernel
def _line(sums: np.ndarray, stiffness: float) -> tuple[float, float]:
    """Return the intercept and the slope of the line through the points. `stiffness` holds the slope toward zero."""
    mean_x, mean_y = sums[1] / sums[0], sums[2] / sums[0]
    slope = (sums[4] - sums[1] * mean_y) / (sums[3] - sums[1] * mean_x + stiffness)
    return mean_y - slope * mean_x, slope
