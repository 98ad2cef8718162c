"""The cheap first try at a burst. Only a CRC can vouch for it; what fails goes to the synchroniser."""

import math

import numpy as np

from sdr_link.dsp.correlation import convolve, cross_correlation
from sdr_link.dsp.resampling import Interpolator
from sdr_link.dsp.samples import downconvert, mean_power
from sdr_link.dsp.symbol_tracker import SymbolTracker
from sdr_link.dsp.timing import SymbolClock
from sdr_link.modem.detector import Sighting
from sdr_link.modem.frames.layout import Decoded, Layout
from sdr_link.modem.measurement import Measurement
from sdr_link.support.jit import kernel

_MEASURED_SYMBOLS = 8192
_ECHO_REACH = 6
_TONE_LAGS = 7, 12


class FirstPass:
    def __init__(self, sighting: Sighting, receive_filter: Interpolator, period: float, block: int) -> None:
        self._sighting, self._resumed_at = sighting, 0
        clock = SymbolClock(sighting.first_sample, period, period)
        self._tracker = SymbolTracker(receive_filter, clock, sighting.phase_rad, block)

    def read(self, samples: np.ndarray, layout: Layout) -> Decoded | None:
        """Read on through `layout`, which extends any read before. Return None unless its CRC holds."""
        sighting, self._resumed_at = self._sighting, len(self._tracker.symbols)
        baseband = downconvert(samples, sighting.dc, sighting.level, sighting.carrier_rad)
        if not self._tracker.follow(baseband, layout.template, layout.points):
            return None
        decoded = layout.decode_llr(self._tracker.bit_llrs(layout.data_places))
        return decoded if decoded.crc_ok else None

    def measure(self, decoded: Decoded) -> Measurement:
        clock, signal_to_noise = self._tracker.clock, self._signal_to_noise(decoded)
        carrier_rad = self._sighting.carrier_rad + self._tracker.frequency_rad / clock.period
        return Measurement(clock, carrier_rad, signal_to_noise, 1 / signal_to_noise)

    def _signal_to_noise(self, decoded: Decoded) -> float:
        """Echoes count as signal, tones as neither."""
        block = self._tracker.block
        start = self._resumed_at % block  # where the tracker's blocks begin
        part = slice(start, start + min(_MEASURED_SYMBOLS, len(self._tracker.symbols) - start) // block * block)
        symbols, sent = self._tracker.symbols[part], self._tracker.decided[part]
        errors = symbols - sent
        if (noise := mean_power(errors)) > 0.16 / len(decoded.layout.points):  # too many decisions are wrong to go by
            errors = symbols - (sent := decoded.symbols[part])
        count, energy = len(sent), mean_power(sent)

        echoes = cross_correlation(errors, sent, -_ECHO_REACH, _ECHO_REACH) / (count * energy)
        echoes[np.abs(echoes) ** 2 < 8 * noise / count] = echoes[_ECHO_REACH] = 0
        if echoes.any():
            errors -= convolve(sent, echoes, _ECHO_REACH)
        noise = _power_beside_gain(errors, sent, block)
        # Only a tone is still correlated this many symbols on.
        lasting = mean_power(cross_correlation(errors, errors, *_TONE_LAGS) / count) - 3 * noise**2 / count
        noise -= min(math.sqrt(max(lasting, 0)), 0.9 * noise)
        return self._tracker.fading * energy * (1 + len(echoes) * mean_power(echoes)) / max(noise, 1e-5)


@kernel
def _power_beside_gain(errors: np.ndarray, sent: np.ndarray, block: int) -> float:
    """The errors' power, less what the tracker's own jitter explains: a wrong gain in each block."""
    total = 0.0
    for start in range(0, len(errors), block):
        along, energy, error_energy = np.complex64(0), np.float32(1e-9), np.float32(0)
        for n in range(np.uintp(start), np.uintp(start + block)):
            along += errors[n] * sent[n].conjugate()
            energy += sent[n].real ** 2 + sent[n].imag ** 2
            error_energy += errors[n].real ** 2 + errors[n].imag ** 2
        total += float(error_energy - (along.real**2 + along.imag**2) / energy)
    return total / (len(errors) - len(errors) / block)
