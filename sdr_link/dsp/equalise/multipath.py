"""A channel as echoes at half-symbol delays, and the equaliser that follows from them.

Received signals here are matched-filter outputs of shape (2, n): row 0 at the symbol instants, row 1 half a symbol
later. The channel is fitted rather than the equaliser, because an equaliser trained on an unscrambled picture
learns the picture: it smooths away the rare symbol that differs from its neighbours.

Filters are designed in the frequency domain, and run as the few taps that matter. So a cable costs one tap, and a
room costs what its echoes need.
"""

from typing import NamedTuple

import numpy as np

from sdr_link.dsp.correlation import TILE, lagged_products, slide
from sdr_link.dsp.fourier import fft
from sdr_link.dsp.least_squares import select_terms
from sdr_link.dsp.matched_filter import SPECTRUM_SIZE, MatchedFilter
from sdr_link.dsp.samples import mean_power, padded, power
from sdr_link.support.jit import kernel, long_kernel

EQUALISER_REACH_SYMBOLS = SPECTRUM_SIZE // 4  # a channel's inverse is longer than the channel
EDGE_SYMBOLS = 3  # at each end of a span these hold the tails of symbols that are not known
_NEGLIGIBLE = 3e-4  # of the noise's power: a tap that adds less is dropped. A hundred such are 0.1 dB
_EDGE_LOADING = 30  # times the noise; empirical
_BAND_EDGE = 0.1  # of the pulse's spectrum. Beyond it, an equaliser would magnify only rounding errors and leakage
_CLUSTER = 4  # half symbols
_COLOUR_OF_VARIANCE = 0.4  # soft symbols' correlation, for each unit of their variance; empirical
_CHANCE_LAGS = 32  # about how many of their correlations enter a room's fit


class Residual(NamedTuple):
    """What a model leaves of the signal received for some symbols."""

    rows: np.ndarray  # symbol 0 is in column `EQUALISER_REACH_SYMBOLS`, and zeros fill out both ends
    symbol_count: int
    margin: int  # the symbols either side that were received too
    power: float  # of the part that is trusted

    def trusted(self) -> tuple[np.ndarray, int]:
        """Return that part, and the number of its first symbol."""
        return self.rows[:, EQUALISER_REACH_SYMBOLS:][:, EDGE_SYMBOLS : self.symbol_count - EDGE_SYMBOLS], EDGE_SYMBOLS

    def interleaved(self) -> np.ndarray:
        """All that was received, at two samples a symbol."""
        return self.rows[:, self._received].T.ravel()

    def replaced(self, interleaved: np.ndarray) -> "Residual":
        rows = np.zeros_like(self.rows)
        rows[:, self._received] = interleaved.reshape(-1, 2).T
        changed = self._replace(rows=rows)
        return changed._replace(power=mean_power(changed.trusted()[0]))

    @property
    def _received(self) -> slice:
        return slice(EQUALISER_REACH_SYMBOLS - self.margin, EQUALISER_REACH_SYMBOLS + self.symbol_count + self.margin)


class Equaliser(NamedTuple):
    """Symbol k is the sum of conj(weights) × the signal received at half symbols 2k + delays."""

    weights: np.ndarray
    delays: np.ndarray
    noise: float  # the variance of its errors

    def __call__(self, residual: Residual) -> np.ndarray:
        equalised = np.empty(max(residual.symbol_count, TILE), np.complex64)
        slide(residual.rows.ravel(), self.weights, tap_offsets(self.delays, residual.rows.shape[1]), equalised)
        return equalised[: residual.symbol_count]


class Multipath(NamedTuple):
    matched: MatchedFilter
    paths: np.ndarray  # centred, at half-symbol steps, out to a whole symbol
    noise: float  # the variance of what they leave unexplained

    @property
    def energy(self) -> float:
        """The received energy of a unit symbol, before the matched filter."""
        return channel_energy(self.paths, self.matched.pulse)

    @property
    def reach_symbols(self) -> int:
        """Of the furthest path."""
        return len(self.paths) // 4

    def residual(self, received: np.ndarray, symbols: np.ndarray, margin: int, *, is_for_fit: bool) -> Residual:
        """`received` is laid out as a residual is, and holds `margin` symbols either side: at least 16.

        Row 0 alone will do for an equaliser, if all paths are at whole symbols.
        """
        least = 0.0 if is_for_fit else _NEGLIGIBLE * self.noise  # on a run of equal symbols, small taps add up in phase
        wanted = respond(self.paths, self.matched.pulse, symbols, margin, len(received), least)
        rows, residual_power = _subtract(received, wanted, margin)
        return Residual(rows, len(symbols), margin, residual_power)

    def residual_spectrum(self, variance: float) -> np.ndarray:
        """What noise and symbols of that `variance` leave in a residual, and out of band no less than the noise."""
        shape = self.matched.spectrum
        return variance * power(fft(self.paths.astype(np.complex64), SPECTRUM_SIZE)) * shape**2 + self.noise

    def refitted(
        self,
        symbols: np.ndarray,
        total_variance: float,
        residual: Residual,
        reach_symbols: int,
        *,
        is_white: bool = False,
    ) -> "Multipath":
        """Fit the paths within that reach again, to the first `symbols` of the `residual`. See `fit_paths`.

        Soft symbols take on the colour of the equaliser's errors, and a fit that believes it flattens the channel. If
        what was sent `is_white`, their colour is believed only as far as chance would account for it.
        """
        colour = 1.0
        if is_white and total_variance:
            bias = _COLOUR_OF_VARIANCE * total_variance / (len(symbols) * mean_power(symbols) + total_variance)
            colour = 1 / (1 + bias**2 * len(symbols) / _CHANCE_LAGS)
        noise = max(residual.power, self.noise) + self.energy * total_variance / len(symbols)
        trusted = residual.rows, EQUALISER_REACH_SYMBOLS, len(symbols) - EDGE_SYMBOLS
        reach = max(reach_symbols, self.reach_symbols)
        paths = fit_paths(self.paths, self.matched.pulse, noise, symbols, total_variance, *trusted, reach, colour)
        return Multipath(self.matched, paths, self.noise)

    def equaliser(self, variance: float = 1.0) -> Equaliser:
        """See `design_equaliser`."""
        return Equaliser(*design_equaliser(self.paths, self.matched.spectrum, self.noise, variance))


@kernel
def tap_offsets(delays: np.ndarray, columns: int) -> np.ndarray:
    """Where an equaliser's taps lie for symbol 0, in two rows that are laid end to end."""
    offsets = np.empty(len(delays), np.intp)
    for n, delay in enumerate(delays):
        offsets[n] = (delay & 1) * columns + (delay >> 1) + EQUALISER_REACH_SYMBOLS
    return offsets


@kernel
def _response(paths: np.ndarray, pulse: np.ndarray) -> np.ndarray:
    """One symbol after the channel and the matched filter: their convolution."""
    response = np.zeros(len(paths) + len(pulse) - 1, np.complex128)
    for place, path in enumerate(paths):
        if path != 0:
            part = response[place:]
            for n in range(len(pulse)):
                part[n] += complex(path.real * pulse[n], path.imag * pulse[n])
    return response


@kernel
def channel_energy(paths: np.ndarray, pulse: np.ndarray) -> float:
    response = _response(paths, pulse)
    energy = 1e-30
    for place, path in enumerate(paths):
        energy += (response[place + len(pulse) // 2] * path.conjugate()).real
    return energy


@long_kernel
def respond(
    paths: np.ndarray, pulse: np.ndarray, symbols: np.ndarray, margin: int, row_count: int, least: float
) -> np.ndarray:
    """Return what is received of `symbols` and `margin` more either side, at least 32 in all, without noise.

    Taps with less power than `least` are left out.
    """
    response = _response(paths, pulse)
    centre = len(response) // 2
    reach = centre // 2 + 1
    longer = padded(symbols, margin + reach, margin + reach)
    received = np.empty((row_count, len(symbols) + 2 * margin), np.complex64)
    weights = np.empty(len(response), np.complex64)
    offsets = np.empty(len(response), np.intp)
    for row in range(row_count):
        count = 0
        for place in range((centre + row) & 1, len(response), 2):
            if response[place].real ** 2 + response[place].imag ** 2 > least:
                weights[count] = response[place].conjugate()
                offsets[count] = reach - (place - centre - row) // 2
                count += 1
        slide(longer, weights[:count], offsets[:count], received[row])
    return received


@kernel
def _subtract(received: np.ndarray, wanted: np.ndarray, margin: int) -> tuple[np.ndarray, float]:
    """Return the `rows` and the `power` of a `Residual`."""
    width = wanted.shape[1]
    residual = np.empty((len(wanted), width + 2 * (EQUALISER_REACH_SYMBOLS - margin) + TILE), np.complex64)
    first = EQUALISER_REACH_SYMBOLS - margin
    energy = np.float32(0)
    for row in range(len(wanted)):
        difference, heard, model = residual[row, first:], received[row, first:], wanted[row]
        minuend, subtrahend, result = heard.view(np.float32), model.view(np.float32), difference.view(np.float32)
        for n in range(2 * width):
            result[n] = minuend[n] - subtrahend[n]
        for n in range(first):
            residual[row, n] = 0
        for n in range(width, len(difference)):
            difference[n] = 0
        parts = difference[margin + EDGE_SYMBOLS : width - margin - EDGE_SYMBOLS].view(np.float32)
        for n in range(len(parts)):
            energy += parts[n] * parts[n]
    return residual, energy / (len(wanted) * (width - 2 * margin - 2 * EDGE_SYMBOLS))


@long_kernel
def fit_paths(
    paths: np.ndarray,
    pulse: np.ndarray,
    noise: float,
    symbols: np.ndarray,
    total_variance: float,
    residual: np.ndarray,
    margin: int,
    stop: int,
    reach: int,
    colour: float,
) -> np.ndarray:
    """Return paths within `reach` symbols, fitted to soft `symbols` whose variances sum to `total_variance`.

    `residual` is the received signal less what `paths` make of them, with symbol 0 in column `margin`. It is
    trusted from `EDGE_SYMBOLS` to symbol `stop`.

    The paths h solve the normal equations E[AᴴA] h = Aᴴr, where A holds the shaped symbols at each delay. Only
    the share `colour` of their correlation from one to another is kept in that expectation.
    """
    size = 4 * reach + 1
    # Echoes overlap as the pulse does, and more where the symbols repeat themselves.
    lag_count = 2 * reach + 1 + len(pulse) // 4
    own = lagged_products(symbols, symbols, 0, lag_count)
    upsampled = np.zeros(4 * lag_count - 3, np.complex128)
    for lag in range(lag_count):
        upsampled[2 * (lag_count - 1 + lag)] = own[lag]
        upsampled[2 * (lag_count - 1 - lag)] = own[lag].conjugate()
    overlap = _response(upsampled, pulse)
    centre = len(overlap) // 2

    projections = np.empty(size, np.complex128)
    for row in range(2):
        trusted = residual[row, margin + EDGE_SYMBOLS : margin + stop]
        unexplained = lagged_products(trusted, symbols, -reach - EDGE_SYMBOLS, 2 * reach + 1 - row)
        for lag in range(len(unexplained)):
            projections[2 * lag + row] = unexplained[lag]
    for place, path in enumerate(paths):
        if path != 0:
            column = overlap[centre - 2 * reach - (place - len(paths) // 2) :]
            for term in range(size):
                projections[term] += column[term] * path
    for n in range(len(overlap)):
        overlap[n] *= colour
    for n in range(len(pulse)):
        overlap[centre + n - len(pulse) // 2] += (total_variance + (1 - colour) * own[0].real) * pulse[n]
    # The ends of the span put some error into every direction, even out of band.
    loading = min(_EDGE_LOADING * noise, own[0].real / len(symbols))
    fitted = select_terms(overlap, centre, -1, projections, noise, loading, 2 * reach, _CLUSTER)
    spare = 0
    while spare < 2 * reach and fitted[spare] == fitted[spare + 1] == fitted[-1 - spare] == fitted[-2 - spare] == 0:
        spare += 2
    return fitted[spare : size - spare]


@kernel
def design_equaliser(
    paths: np.ndarray, shape: np.ndarray, noise: float, variance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the fields of the unbiased MMSE equaliser, for symbols that are unknown by that `variance`.

        W(f) = H*(f) / (variance × X(f) + noise) / μ,    μ = mean of X / (variance × X + noise)

    X is the channel's power response times the pulse's `shape`, folded to the symbol rate. A variance of 1 gives
    the linear equaliser, and 0 the matched filter. Between them it serves a signal from which soft decisions have
    been subtracted, and its errors have a variance of 1 / μ − variance (Tüchler, Koetter and Singer, 2002).
    """
    centre = len(paths) // 2
    weights = np.empty(SPECTRUM_SIZE, np.complex64)
    delays = np.zeros(SPECTRUM_SIZE, np.intp)
    count = 0
    for path in paths:
        count += path != 0
    if count <= 1:
        energy = paths[centre].real ** 2 + paths[centre].imag ** 2 + 1e-30
        weights[0] = paths[centre] * (1 / energy)
        return weights[:1], delays[:1], noise / energy

    spectrum = fft(paths.astype(np.complex64), SPECTRUM_SIZE)
    has_two_rows = False
    for place, path in enumerate(paths):
        has_two_rows |= path != 0 and (place - centre) % 2 == 1
    half = SPECTRUM_SIZE // 2
    gain = energy = 0.0
    for n in range(half):
        signal = spread = 1e-20
        for alias in (n, n + half):
            weight = (1 + _BAND_EDGE) * shape[alias] / (shape[alias] + _BAND_EDGE) if has_two_rows else 1.0
            density = (spectrum[alias].real ** 2 + spectrum[alias].imag ** 2) * shape[alias]
            energy += density / half
            signal += weight * density
            spread += weight * weight * density
            spectrum[alias] = spectrum[alias].conjugate() * np.float32(weight)
        inverse = 1 / (variance * signal + noise * spread / signal)
        gain += signal * inverse / half
        spectrum[n] *= np.float32(inverse)
        spectrum[n + half] *= np.float32(inverse)
    taps = fft(spectrum, SPECTRUM_SIZE)  # the conjugate of the inverse transform of the conjugate

    error = max(1 / gain - variance, 1e-9)
    least = _NEGLIGIBLE * error / (variance * energy + noise)
    count = 0
    for delay in range(1 - half, half):
        weight = taps[(delay + centre) % SPECTRUM_SIZE].conjugate() * (1 / (SPECTRUM_SIZE * gain))
        # It has a tap on each row that the paths use, and none on another.
        if 0 <= delay <= has_two_rows or (weight.real**2 + weight.imag**2 > least and (has_two_rows or delay % 2 == 0)):
            weights[count] = weight
            delays[count] = delay
            count += 1
    return weights[:count], delays[:count], error
