"""Decision-directed tracking of symbol timing, carrier and level, in one forward pass: enough for a strong signal.

In: baseband samples, a first estimate of clock and phase, and the frame's template.
Method, for each segment of eight blocks:

1. The matched filter is sampled on the clock, and an optional linear equaliser follows it.
2. Each block of up to 16 symbols is derotated and sliced. Its correlation with the decisions drives a second-order
   phase-locked loop and a first-order AGC.
3. The segment's Mueller and Müller timing error joins a least-squares line through all the earlier ones, which is the
   new clock.

Out: the symbols at unit level, and their hard decisions.
"""

import math

import numpy as np

from sdr_link.dsp.correlation import TILE, slide
from sdr_link.dsp.resampling import OUTPUTS_AT_ONCE, Interpolator, interpolate
from sdr_link.dsp.sync.blocks import LONGEST_BLOCK, decide_block, rotate_block
from sdr_link.dsp.sync.timing import TYPICAL_DRIFT, SymbolClock
from sdr_link.support.jit import kernel

NO_EQUALISER = np.ones(1, np.complex64)

_BLOCKS_PER_SEGMENT = 8  # the carrier is corrected after each block, and the clock after each segment

# An alpha-beta loop that steps once a block. Its damping is about alpha / (2 √beta) = 0.72, and its one-sided noise
# bandwidth is 0.28 of the block rate: wide, so that it holds a USRP's start-up swing.
_PHASE_GAIN = 0.5  # alpha
_FREQUENCY_GAIN = 0.12  # beta
_LEVEL_GAIN = 0.15  # the AGC's time constant is about six blocks
_MAX_ROTATION_RAD = 1.6  # in one block; the series in `_small_rotation` holds no further

_PULSE_SLOPE = 0.9  # of a raised cosine with a small roll-off, a symbol from its peak: the timing detector's gain
_MAX_TIMING_ERROR_SYMBOLS = 0.3  # the detector is about linear this far
# A Gaussian prior on the clock's drift: the symbols' assumed error variance, 0.03, over the drift's.
_DRIFT_PRIOR_WEIGHT = 0.03 / TYPICAL_DRIFT**2

# The running sums for a weighted least-squares line through points (x, y).
_LINE_SUMS = np.dtype(
    [
        ("w", "f8"),  # Σ weight
        ("wx", "f8"),  # Σ weight x
        ("wy", "f8"),  # Σ weight y
        ("wxx", "f8"),  # Σ weight x²
        ("wxy", "f8"),  # Σ weight x y
    ]
)
_LOOP_STATE = np.dtype(
    [
        ("first_sample", "f8"),  # where symbol 0 peaks
        ("period_samples", "f8"),  # from one symbol to the next
        ("phase_rad", "f8"),  # of the carrier, at the next symbol
        ("frequency_rad", "f8"),  # a symbol
        ("level", "f8"),  # the received amplitude of a unit symbol
        ("timing_line", _LINE_SUMS),  # timing offset in symbols, against symbol number
        ("phase_line", _LINE_SUMS),  # phase in radians, against symbol number
        ("segments", "f8"),  # how many the next two sums hold
        ("power_sum", "f8"),  # Σ level²
        ("inverse_power_sum", "f8"),  # Σ 1 / level²
        ("error_power", "f8"),  # mean |symbol − decision|², over the last call
    ]
)


class SymbolTracker:
    """Call `track` with a template, and again with a longer one when more of it is known.

    It leaves the `symbols` at unit level, what they were `decided` to be, and the same symbols `unequalised`.
    """

    def __init__(self, receive_filter: Interpolator, clock: SymbolClock, phase_rad: float, block: int) -> None:
        self._filter = receive_filter
        self._nominal_period = clock.nominal_period
        self.block = block
        self._states = np.zeros(1, _LOOP_STATE)  # Numba takes an array faster than it takes a lone record
        self._state = self._states[0]
        self._state["first_sample"] = clock.first
        self._state["period_samples"] = clock.period
        self._state["phase_rad"] = phase_rad
        self._state["level"] = 1
        self.symbols = self.decided = self.unequalised = np.empty(0, np.complex64)

    @property
    def clock(self) -> SymbolClock:
        state = self._state
        return SymbolClock(float(state["first_sample"]), float(state["period_samples"]), self._nominal_period)

    @property
    def frequency_rad(self) -> float:
        """The slope of the least-squares line through the phase, in radians a symbol."""
        return _phase_slope(self._states)

    @property
    def agc_noise_gain(self) -> float:
        """E[level²] E[1 / level²]: how much the AGC raised the noise. It is 1 if the level was steady."""
        state = self._state
        return float(state["power_sum"] * state["inverse_power_sum"] / state["segments"] ** 2)

    @property
    def error_power(self) -> float:
        """Of the symbols against their decisions, on the last call to `track`."""
        return float(self._state["error_power"])

    def track(
        self, samples: np.ndarray, template: np.ndarray, points: np.ndarray, equaliser: np.ndarray = NO_EQUALISER
    ) -> bool:
        """Read on to the template's end, in samples of about unit level and no carrier offset.

        The `equaliser` is centred taps for `correlate`, a symbol apart. Return False if the clock ran out of samples.
        """
        done = len(self.symbols)
        count = len(template)
        # With no equaliser, the last two outputs are one array. Each has room for a whole last block.
        outputs = np.empty((2 if len(equaliser) == 1 else 3, count + LONGEST_BLOCK), np.complex64)
        decided, symbols, unequalised = outputs[0], outputs[1], outputs[-1]
        decided[:done] = self.decided
        decided[done:count] = template[done:]
        symbols[:done] = self.symbols
        unequalised[:done] = self.unequalised
        self.decided = decided[:count]
        self.symbols = symbols[:count]
        self.unequalised = unequalised[:count]
        return _track(
            samples,
            self._filter.rows,
            self._filter.behind,
            self._filter.blends,
            self._nominal_period,
            equaliser,
            equaliser.nonzero()[0],
            points,
            done,
            self.block,
            decided,
            symbols,
            unequalised,
            self._states,
        )


@kernel
def _track(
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
    states: np.ndarray,
) -> bool:
    # The loops run on local copies, which stay in registers.
    state = states[0]
    first = state["first_sample"]
    period = state["period_samples"]
    phase = state["phase_rad"]
    frequency = state["frequency_rad"]
    level = state["level"]

    count = len(symbols) - LONGEST_BLOCK
    reach = len(equaliser) // 2
    segment_symbols = _BLOCKS_PER_SEGMENT * block
    equalised = filtered = np.zeros(segment_symbols + 2 * reach + TILE, np.complex64)
    if reach:
        equalised = np.empty(segment_symbols + TILE, np.complex64)
    sums = np.empty(4, np.float32)
    error_energy = 0.0
    for segment in range(done, count, segment_symbols):
        # 1. Matched filter and equaliser.
        end = min(segment + segment_symbols, count)
        instant = first + (segment - reach) * period
        needed = end - segment + 2 * reach
        needed += -needed % OUTPUTS_AT_ONCE
        if not behind < instant < instant + needed * period < len(samples) - rows.shape[1]:
            return False
        interpolate(samples, rows, behind, blends, instant, period, filtered[:needed])
        if reach:
            slide(filtered, equaliser, used_taps, equalised)

        # 2. Carrier and level. `nco` is exp(−j phase) / level.
        nco = complex(math.cos(phase), -math.sin(phase)) * (1 / level)
        for start in range(segment, end, block):
            at = start - segment
            size = float(min(block, end - start))
            decide_block(equalised, at, nco.real, nco.imag, frequency, decided, start, size, points, len(points), sums)
            in_phase, quadrature, energy = float(sums[0]), float(sums[1]), float(sums[2]) + 1e-9
            error_rad = _limited(quadrature / max(abs(in_phase), energy / 2), _MAX_ROTATION_RAD)
            middle = (size - 1) / 2
            _add_point(state["phase_line"], start + middle, phase + frequency * middle + error_rad, size)

            # The block is put out with its own correction applied.
            updated = nco * _small_rotation(-_PHASE_GAIN * error_rad)
            rotate_block(equalised, at, updated.real, updated.imag, frequency, symbols, start)
            if reach:
                rotate_block(filtered, at + reach, updated.real, updated.imag, frequency, unequalised, start)

            # The error is that of the block's middle, so the new frequency acts for half a block.
            advance_rad = frequency * size + (_PHASE_GAIN + _FREQUENCY_GAIN / 2) * error_rad
            agc_step = 1 - _LEVEL_GAIN * (min(max(in_phase / energy, 0.5), 2.0) - 1)  # on an error within ±6 dB
            phase = phase + advance_rad
            level = level / agc_step
            nco = nco * agc_step * _small_rotation(-advance_rad)
            frequency = _limited(frequency + _FREQUENCY_GAIN / block * error_rad, _MAX_ROTATION_RAD / block)
        level = max(level, 1e-3)  # silence must not run the gain to infinity
        state["segments"] += 1
        state["power_sum"] += level**2
        state["inverse_power_sum"] += level**-2

        # 3. Clock.
        late_symbols, weight, segment_error = _timing_error(symbols[segment:end], decided[segment:end])
        error_energy += segment_error
        middle = (segment + end - 1) / 2
        offset_symbols = first / nominal_period + middle * (period / nominal_period - 1) - late_symbols
        _add_point(state["timing_line"], middle, offset_symbols, weight)
        intercept, drift = _fit_line(state["timing_line"], _DRIFT_PRIOR_WEIGHT)
        first = intercept * nominal_period
        period = (1 + drift) * nominal_period

    state["first_sample"] = first
    state["period_samples"] = period
    state["phase_rad"] = phase
    state["frequency_rad"] = frequency
    state["level"] = level
    state["error_power"] = error_energy / max(count - done, 1)
    return True


@kernel
def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _small_rotation(angle_rad: float) -> complex:
    """exp(j angle), by its Taylor series to the fifth power."""
    square = angle_rad * angle_rad
    return complex(1 - square * (1 / 2 - square / 24), angle_rad * (1 - square * (1 / 6 - square / 120)))


@kernel
def _timing_error(symbols: np.ndarray, decided: np.ndarray) -> tuple[float, float, float]:
    """Return how late the symbols were sampled, how many random symbols that is worth, and their errors' energy.

    For symbols y and decisions a, with s[k] = a[k+1] − a[k−1] (Mueller and Müller, 1976):

        lateness = Re Σ (y[k] − a[k]) s*[k] / (pulse slope × Σ |s[k]|²)
    """
    received = symbols.view(np.float32)
    sent = decided.view(np.float32)
    correlation = np.float32(0)
    slope_energy = np.float32(1e-3)
    error_energy = np.float32(0)
    for n in range(len(sent) - 4):  # I and Q alternate, so the next symbol is two floats on
        slope = sent[n + 4] - sent[n]
        error = received[n + 2] - sent[n + 2]
        correlation += error * slope
        slope_energy += slope * slope
        error_energy += error * error
    late_symbols = _limited(np.float64(correlation / slope_energy) / _PULSE_SLOPE, _MAX_TIMING_ERROR_SYMBOLS)
    return late_symbols, float(slope_energy) / 2, float(error_energy)


@kernel
def _add_point(sums: np.void, x: float, y: float, weight: float) -> None:
    sums["w"] += weight
    sums["wx"] += weight * x
    sums["wy"] += weight * y
    sums["wxx"] += weight * x * x
    sums["wxy"] += weight * x * y


@kernel
def _fit_line(sums: np.void, prior_weight: float) -> tuple[float, float]:
    """Return the intercept and the slope that minimise Σ weight × error² + prior_weight × slope²."""
    mean_x = sums["wx"] / sums["w"]
    mean_y = sums["wy"] / sums["w"]
    slope = (sums["wxy"] - sums["wx"] * mean_y) / (sums["wxx"] - sums["wx"] * mean_x + prior_weight)
    return mean_y - slope * mean_x, slope


@kernel
def _phase_slope(states: np.ndarray) -> float:
    return _fit_line(states[0]["phase_line"], 0.0)[1]
