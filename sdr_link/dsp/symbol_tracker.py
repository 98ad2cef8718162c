"""One forward pass that follows clock, carrier and level on hard decisions: fast, and enough for a strong signal."""

import math
from functools import lru_cache

import numpy as np

from sdr_link.dsp.constellations import bit_llrs
from sdr_link.dsp.resampling import Interpolator, interpolate
from sdr_link.dsp.timing import TYPICAL_DRIFT, SymbolClock
from sdr_link.support.jit import kernel

_PHASE_GAIN, _FREQUENCY_GAIN, _LEVEL_GAIN = 0.5, 0.12, 0.15  # of one block's error
_GRID, _GRID_REACH = 128, 2.0  # the slicer's cells along each side, and how far from the origin they go
_LLR_AT_A_POINT = 32
_PULSE_SLOPE = 0.9


class SymbolTracker:
    """Call `follow` with a template, and again with a longer one when more of it is known."""

    def __init__(self, receive_filter: Interpolator, clock: SymbolClock, phase_rad: float, block: int) -> None:
        self._table, self._nominal_period, self.block = receive_filter.table, clock.nominal_period, block
        self._loops = np.array([clock.first, clock.period, phase_rad, 0, 1])  # then frequency and level
        self._levels = np.zeros(3)  # sums of 1, the level squared, and its inverse
        self._lines = np.zeros((2, 5))  # sums for a straight line through the timing errors, and through the phases
        self.symbols = self.decided = np.empty(0, np.complex64)
        self._cells = np.empty(0, np.uint16)

    @property
    def clock(self) -> SymbolClock:
        return SymbolClock(float(self._loops[0]), float(self._loops[1]), self._nominal_period)

    @property
    def frequency_rad(self) -> float:
        """The slope of the best straight line through the phase, in radians a symbol."""
        return _line(self._lines[1], 0.0)[1]

    @property
    def fading(self) -> float:
        """How much more noise the symbols have for being brought to one level: 1 if it was steady."""
        count, squares, inverses = self._levels.tolist()
        return squares * inverses / count**2

    def follow(self, samples: np.ndarray, template: np.ndarray, points: np.ndarray) -> bool:
        """Read on to the template's end, in samples of about unit level and no carrier offset.

        Return False if the clock ran out of them.
        """
        done = len(self.symbols)
        symbols, decided = np.empty((2, len(template)), np.complex64)
        cells = np.empty(len(template), np.uint16)
        symbols[:done], decided[:done], cells[:done] = self.symbols, self.decided, self._cells
        self.symbols, self.decided, self._cells = symbols, decided, cells
        slicer, self._cell_llrs = _grid(points.tobytes())
        signal = samples.view(np.float32), *self._table, self._nominal_period
        return _follow(
            *signal, template, slicer, symbols, decided, cells, done, self.block, self._loops, self._lines, self._levels
        )

    def bit_llrs(self, places: np.ndarray) -> np.ndarray:
        """Return int8 LLRs for the symbols at those places, which are among the last followed."""
        return self._cell_llrs.take(self._cells.take(places), axis=0).ravel()


@lru_cache(maxsize=8)
def _grid(constellation: bytes) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of a grid, by I and then Q: the nearest point, and the bits' LLRs."""
    levels = ((np.arange(_GRID) + 0.5) / _GRID * 2 - 1) * _GRID_REACH
    centres, points = (levels[:, None] + 1j * levels).ravel(), np.frombuffer(constellation, np.complex64).copy()
    llr = bit_llrs(centres, 1.0, points) * (_LLR_AT_A_POINT / np.abs(bit_llrs(points, 1.0, points)).min())
    nearest = points[np.abs(centres[:, None] - points).argmin(axis=1)]
    return nearest, np.rint(llr).clip(-127, 127).astype(np.int8).reshape(len(centres), -1)


@kernel
def _follow(
    floats: np.ndarray,
    rows: np.ndarray,
    behind: int,
    blends: bool,
    nominal_period: float,
    template: np.ndarray,
    slicer: np.ndarray,
    symbols: np.ndarray,
    decided: np.ndarray,
    cells: np.ndarray,
    done: int,
    block: int,
    loops: np.ndarray,
    lines: np.ndarray,
    levels: np.ndarray,
) -> bool:
    first, period, phase, frequency, level = loops[0], loops[1], loops[2], loops[3], loops[4]
    timing_sums, phase_sums, symbol_floats = lines[0], lines[1], symbols.view(np.float32)
    for stretch in range(done, len(template), 8 * block):
        end = min(stretch + 8 * block, len(template))
        if not behind < first + stretch * period < first + end * period < (len(floats) - rows.shape[1]) / 2:
            return False
        interpolate(
            floats, rows, behind, blends, first + stretch * period, period, symbol_floats[2 * stretch : 2 * end]
        )

        for start in range(stretch, end, block):
            stop = min(start + block, end)
            middle = (stop - start - 1) / 2
            _turn(symbols, start, stop, phase, frequency, level)
            for n in range(np.uintp(start), np.uintp(stop)):
                cells[n] = _cell(symbols[n].real) * _GRID + _cell(symbols[n].imag)
            agreement, energy = np.complex64(0), np.float32(1e-9)
            for n in range(np.uintp(start), np.uintp(stop)):
                decided[n] = sent = slicer[cells[n]] if math.isnan(template[n].real) else template[n]
                agreement += symbols[n] * sent.conjugate()
                energy += sent.real**2 + sent.imag**2
            error_rad = float(agreement.imag / max(abs(agreement.real), energy / 2))
            _add_point(phase_sums, start + middle, phase + frequency * middle + error_rad, stop - start)
            # The block itself gets the benefit of what it showed.
            nudge = np.complex64(complex(1 - (_PHASE_GAIN * error_rad) ** 2 / 2, -_PHASE_GAIN * error_rad))
            for n in range(np.uintp(start), np.uintp(stop)):
                symbols[n] *= nudge
            phase += frequency * (stop - start) + (_PHASE_GAIN + _FREQUENCY_GAIN / 2) * error_rad
            frequency += _FREQUENCY_GAIN * error_rad / block
            level = max(level * (1 + _LEVEL_GAIN * (min(max(float(agreement.real / energy), 0.5), 2.0) - 1)), 1e-3)
        levels[0], levels[1], levels[2] = levels[0] + 1, levels[1] + level**2, levels[2] + level**-2

        # Mueller and Müller's detector says how late this stretch was sampled. All stretches so far fix the clock.
        pull = np.float32(0)
        for n in range(np.uintp(stretch), np.uintp(end - 1)):
            after = n + np.uintp(1)
            pull += ((symbols[n] - decided[n]) * decided[after].conjugate()).real
            pull -= ((symbols[after] - decided[after]) * decided[n].conjugate()).real
        late, middle = min(max(float(pull) / (2 * _PULSE_SLOPE * (end - stretch)), -0.3), 0.3), (stretch + end - 1) / 2
        _add_point(
            timing_sums, middle, first / nominal_period + middle * (period / nominal_period - 1) - late, end - stretch
        )
        offset, drift = _line(timing_sums, 0.03 / TYPICAL_DRIFT**2)
        first, period = offset * nominal_period, (1 + drift) * nominal_period
    loops[0], loops[1], loops[2], loops[3], loops[4] = first, period, phase, frequency, level
    return True


@kernel
def _turn(symbols: np.ndarray, start: int, stop: int, phase: float, frequency: float, level: float) -> None:
    turn = np.complex64(complex(math.cos(phase), -math.sin(phase)) * (1 / level))
    for n in range(np.uintp(stop - start)):
        angle = np.float32(frequency) * np.float32(n)  # small, so the start of the series will do
        ramp = complex(np.float32(1) - np.float32(0.5) * angle * angle, -angle)
        symbols[np.uintp(start) + n] *= turn * ramp


@kernel
def _cell(value: np.float32) -> np.int32:
    position = value * np.float32(_GRID / 2 / _GRID_REACH) + np.float32(_GRID / 2)
    position = position if position > np.float32(0) else np.float32(0)  # NaN too
    return np.int32(position if position < np.float32(_GRID - 1) else np.float32(_GRID - 1))


@kernel
def _add_point(sums: np.ndarray, x: float, y: float, weight: float) -> None:
    for n, term in enumerate((1.0, x, y, x * x, x * y)):
        sums[n] += weight * term


@kernel
def _line(sums: np.ndarray, stiffness: float) -> tuple[float, float]:
    """Return the intercept and the slope of the line through the points. `stiffness` holds the slope toward zero."""
    mean_x, mean_y = sums[1] / sums[0], sums[2] / sums[0]
    slope = (sums[4] - sums[1] * mean_y) / (sums[3] - sums[1] * mean_x + stiffness)
    return mean_y - slope * mean_x, slope
