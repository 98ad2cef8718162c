"""Whether a waveform keeps its profile's rules: mask, duration and peak."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sdr_link.dsp.resampling import resample
from sdr_link.dsp.samples import as_samples, decibels, mean_power
from sdr_link.dsp.spectra import power_density
from sdr_link.modem.profile import MAX_SPECTRUM_BINS, Mask, Profile, ProfileLike, load_profile
from sdr_link.support.errors import LinkError

_SILENCE = 1e-6  # of the peak magnitude
_GAP_SYMBOLS = 16  # of silence, between two bursts
_MAX_SPECTRUM_SAMPLES = 2_000_000  # of a burst that are measured, which bounds the memory
_TYPICAL_BURSTS = 8  # that are measured before any is let through unmeasured; empirical
_SAFE_MARGIN_DB = 6  # several times what the margin moves by from one scrambled burst to the next


@dataclass(frozen=True, eq=False)
class MaskedSpectrum:
    """Levels are in dB against the highest in-band power density."""

    frequencies_hz: np.ndarray
    level_db: np.ndarray
    mask_db: np.ndarray
    margin_db: float  # the least distance below the mask, beyond its `margin_from_hz`


@dataclass(frozen=True)
class Compliance:
    """Each figure is the worst of all the bursts."""

    bursts: int
    spectrum: MaskedSpectrum
    duration_s: float
    max_duration_s: float
    peak: float
    papr_db: float

    @property
    def mask_margin_db(self) -> float:
        return self.spectrum.margin_db

    @property
    def violations(self) -> list[str]:
        rules = {
            f"it rises {-self.mask_margin_db:.1f} dB above the mask": self.mask_margin_db >= 0,
            f"it lasts {self.duration_s * 1e6:,.1f} µs, and {self.max_duration_s * 1e6:,g} µs is allowed": (
                self.duration_s <= self.max_duration_s * (1 + 1e-9)
            ),
            f"its peak magnitude of {self.peak:.3g} is not below full scale": self.peak < 1,
        }
        return [complaint for complaint, kept in rules.items() if not kept]


def check_waveform(iq: ArrayLike, profile: ProfileLike, *, sample_rate: float) -> Compliance:
    """Measure a transmit waveform against its profile's mask, duration and peak.

    Args:
        iq: One burst, or several with silence between. Noise counts as signal.
        profile: A built-in profile's name, a YAML file, or a `Profile`.
        sample_rate: Of `iq`, in Hz.

    Examples:
        >>> from sdr_link.modem.compliance import check_waveform
        >>> burst = sdr_link.modulate(bytes(1000), "default", sample_rate=25e6)
        >>> check_waveform(burst, "default", sample_rate=25e6).violations
        []
        >>> check_waveform(2 * burst, "default", sample_rate=25e6).violations
        ['its peak magnitude of 1.8 is not below full scale']
    """
    profile = load_profile(profile)
    if profile.mask is None or profile.max_duration_s is None:
        raise LinkError(f"The {profile.name} profile sets no rules to check. Add mask and max_duration_s to it.")
    bursts = split_into_bursts(as_samples(iq), profile, sample_rate)
    if not bursts:
        raise LinkError("The waveform is silent, so there is nothing to check. Give one that holds a burst.")
    spectra = (masked_spectrum(burst, profile.mask, sample_rate=sample_rate) for burst in bursts)
    peaks = [float(np.abs(burst).max()) for burst in bursts]
    return Compliance(
        bursts=len(bursts),
        spectrum=min(spectra, key=lambda spectrum: spectrum.margin_db),
        duration_s=max(map(len, bursts)) / sample_rate,
        max_duration_s=profile.max_duration_s,
        peak=max(peaks),
        papr_db=max(-float(decibels(mean_power(burst / peak))) for burst, peak in zip(bursts, peaks, strict=True)),
    )


class ComplianceCheck:
    """Refuses a burst that breaks its profile's rules.

    Measuring a burst takes longer than sending it. But scrambled bursts of one length have one spectrum, so once a few
    have kept well under the mask, only a shorter one is measured.
    """

    def __init__(self, profile: Profile, sample_rate: float) -> None:
        self._profile = profile
        self._sample_rate = sample_rate
        self._measured = 0
        self._least_margin_db = math.inf
        self._shortest_samples = math.inf

    @property
    def is_assured(self) -> bool:
        return self._measured >= _TYPICAL_BURSTS and self._least_margin_db >= _SAFE_MARGIN_DB

    def admit(self, burst: np.ndarray) -> np.ndarray:
        """Return the burst, or raise a `LinkError`."""
        if self.is_assured and len(burst) >= self._shortest_samples:
            return burst
        compliance = check_waveform(burst, self._profile, sample_rate=self._sample_rate)
        if compliance.violations:
            raise LinkError(
                f"A burst breaks the rules of the {self._profile.name} profile, so it is not sent: "
                f"{'; '.join(compliance.violations)}. Correct the profile, or try a higher --sample-rate."
            )
        self._measured += 1
        self._least_margin_db = min(self._least_margin_db, compliance.mask_margin_db)
        self._shortest_samples = min(self._shortest_samples, len(burst))
        return burst


def masked_spectrum(burst: np.ndarray, mask: Mask, *, sample_rate: float) -> MaskedSpectrum:
    """Measure as an ideal converter would play the burst, with silence either side so that its edges count."""
    measuring_rate = max(mask.sample_rate, sample_rate)
    step = sample_rate / measuring_rate
    edge = round(measuring_rate / mask.resolution_hz)
    if edge > MAX_SPECTRUM_BINS:
        raise LinkError(
            f"At this sample rate, mask.resolution_hz makes a spectrum of {edge:,} bins, and the limit is "
            f"{MAX_SPECTRUM_BINS:,}. Use a coarser resolution or a lower sample rate."
        )
    count = min(math.ceil(len(burst) / step), _MAX_SPECTRUM_SAMPLES) + 2 * edge
    played = resample(burst, -edge * step, step, count)
    frequencies_hz, density = power_density(played, sample_rate=measuring_rate, resolution_hz=mask.resolution_hz)
    in_band = np.abs(frequencies_hz) <= mask.corners[0][0]
    level_db = decibels(density / (density[in_band].max() or 1))
    mask_db = mask.level_db(frequencies_hz)
    margin_db = (mask_db - level_db)[np.abs(frequencies_hz) >= mask.margin_from_hz].min()
    return MaskedSpectrum(frequencies_hz, level_db, mask_db, float(margin_db))


def split_into_bursts(samples: np.ndarray, profile: Profile, sample_rate: float) -> list[np.ndarray]:
    """Cut a transmit waveform at its silences."""
    gap_samples = _GAP_SYMBOLS * profile.samples_per_symbol(sample_rate)
    magnitude = np.abs(samples)
    loud = np.flatnonzero(magnitude > _SILENCE * magnitude.max(initial=0))
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > gap_samples) + 1)
    return [samples[run[0] : run[-1] + 1] for run in runs if len(run)]
