"""Links with one fault each, at a random strength. The faults owe nothing to the product's own channel model."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from sdr_link import load_profile, modulate
from sdr_link.modem.advice import MEASURED_DB
from sdr_link.support.units import parse_hz

OVERSAMPLING = 4  # of what is not linear, so that its products do not alias
GAIN_STEP_DB = 6  # of one who is told to raise or lower a gain


@dataclass(frozen=True)
class Neighbour:
    level_db: float  # against the burst
    centre_hz: float
    width_hz: float = 0  # 0 is a tone
    during: tuple[float, float] | None = None  # as shares of the burst; None is always


@dataclass(frozen=True)
class Link:
    """The fields are in the order in which a burst meets them. The same link always gives the same samples."""

    profile: str
    sample_rate: float
    seed: int
    esn0_db: float
    is_sending: bool = True
    drive_db: float | None = None  # the mean power into an amplifier, against its saturated output
    am_pm_rad: float = 0  # in saturation
    echoes: tuple[tuple[float, complex], ...] = ((0, 1),)  # each path's delay in seconds, and its gain
    clock_ppm: float = 0
    offset_hz: float = 0
    linewidth_hz: float = 0
    neighbours: tuple[Neighbour, ...] = ()
    early_clipping_db: float | None = None  # the mean power against the rails of a stage before the radio's filters
    cutoff_hz: float | None = None
    filter_order: int = 8
    filters_noise: bool = False
    dc: complex = 0  # against the burst's RMS amplitude
    level_dbfs: float = -22  # the mean power at a converter of 16 bits
    lost: tuple[float, int] | None = None  # where in the burst, as a share, and how many samples
    is_text_mode: bool = False

    def payloads(self):
        profile, rng = load_profile(self.profile), np.random.default_rng(self.seed)
        if profile.frame.kind == "classic" and rng.random() < 0.5:  # a picture, whose runs of one colour are tones
            blocks = rng.random((20, 14)) < rng.uniform(0.1, 0.5)
            return [np.packbits(np.kron(blocks, np.ones((7, 7), bool))).tobytes()]
        share = 1 if profile.frame.kind == "classic" else rng.uniform(0.1, 1)
        return [rng.bytes(int(share * profile.max_payload_bytes)) for _ in range(profile.channel_count)]

    def record(self):
        """One burst between two gaps, as complex64."""
        profile, rate, rng = load_profile(self.profile), self.sample_rate, np.random.default_rng([self.seed, 1])
        burst = modulate(self.payloads(), profile, sample_rate=OVERSAMPLING * rate * (1 - self.clock_ppm / 1e6)).astype(
            complex
        )
        burst = _unit_power(burst)
        if self.drive_db is not None:
            burst = _unit_power(_amplify(burst * _amplitude(self.drive_db), self.am_pm_rad, rng.uniform(1, 4)))
        length = len(burst) // OVERSAMPLING
        start, tail = (rng.uniform(300, 2000, 2) * rate / profile.symbol_rate).astype(int)
        count = next_fast_len(start + length + tail)
        fine = np.pad(burst, (OVERSAMPLING * start, OVERSAMPLING * (count - start) - len(burst)))
        hz, seconds = fftfreq(count, 1 / rate), np.arange(count) / rate

        delay_s = rng.random() / rate
        paths = sum(gain * np.exp(-2j * np.pi * hz * (delay_s + late_s)) for late_s, gain in self.echoes)
        iq = ifft(_resized(fft(fine), count) * paths)
        iq *= self.is_sending / np.sqrt(np.sum(abs(iq) ** 2) / length)
        wander = np.cumsum(rng.normal(size=count)) * np.sqrt(2 * np.pi * self.linewidth_hz / rate)
        iq *= np.exp(2j * np.pi * (self.offset_hz * seconds + rng.random()) + 1j * wander)
        for neighbour in self.neighbours:
            iq += _neighbour(neighbour, hz, seconds, (np.arange(count) - start) / length, rng)

        noise = _noise(rng, count) * np.sqrt(rate / profile.symbol_rate / profile.channel_count)
        noise /= _amplitude(self.esn0_db)
        if self.early_clipping_db is not None:
            rail = 1 / _amplitude(self.early_clipping_db)
            fine = ifft(_resized(fft(iq), OVERSAMPLING * count)) * OVERSAMPLING
            clipped = fine.view(float).clip(-rail, rail).view(complex) / min(rail, 1)
            iq = ifft(_resized(fft(clipped), count) * (abs(hz) < 0.6 * profile.bandwidth_hz)) / OVERSAMPLING
        if self.cutoff_hz is not None:
            response = (1 + (hz / self.cutoff_hz) ** (2 * self.filter_order)) ** -0.5
            iq, noise = ifft(fft(iq) * response), ifft(fft(noise) * response) if self.filters_noise else noise
        iq += noise + self.dc
        if self.lost:
            iq = np.delete(iq, int(start + self.lost[0] * length) + np.arange(self.lost[1]))

        stored = (
            np.rint(iq.view(float) * 32768 * _amplitude(self.level_dbfs)).clip(-32768, 32767).astype("<i2").tobytes()
        )
        if self.is_text_mode:
            stored = stored.replace(b"\n", b"\r\n")[: len(stored)]
        return (np.frombuffer(stored, "<i2") / np.float32(32768)).view(np.complex64)

    def following(self, advice):
        """The link after the first remedy in that advice that can be simulated, or None."""
        step = {"raise": GAIN_STEP_DB, "lower": -GAIN_STEP_DB}
        remedy = re.search(
            r"(raise|lower) the (transmit|receive) gain|--(bandwidth|offset|profile) ([\w.-]*\w)|binary mode|quieter",
            advice,
            re.IGNORECASE,
        )
        match remedy and (remedy[2] or remedy[3] or remedy[0]):
            case "transmit":
                change_db = step[remedy[1].lower()]
                others = tuple(replace(each, level_db=each.level_db - change_db) for each in self.neighbours)
                louder = self._raised(change_db, "esn0_db", "drive_db", "early_clipping_db", "level_dbfs")
                return replace(louder, neighbours=others)
            case "receive":
                return self._raised(step[remedy[1].lower()], "early_clipping_db", "level_dbfs")
            case "bandwidth":
                return replace(self, cutoff_hz=parse_hz(remedy[4]) / 2)
            case "offset":
                return replace(self, offset_hz=self.offset_hz - parse_hz(remedy[4]))
            case "profile":
                old, new = load_profile(self.profile), load_profile(remedy[4])
                gained_db = 10 * np.log10(old.symbol_rate * old.channel_count / new.symbol_rate / new.channel_count)
                return replace(self._raised(gained_db, "esn0_db"), profile=new.name, sample_rate=new.usual_sample_rate)
            case "binary mode":
                return replace(self, is_text_mode=False)
            case "quieter":
                return replace(self, neighbours=(), is_sending=True)
        return None

    def _raised(self, change_db, *names):
        return replace(self, **{name: db + change_db for name in names if (db := getattr(self, name)) is not None})


def faulty_link(fault, profile_name, strength, seed):
    """`strength` is from 0 to 1. Each link also has a crystal's offsets and DC, and half a bench's mild echoes."""
    rng, profile = np.random.default_rng([seed, 2]), load_profile(profile_name)
    symbol_rate, needed_db = profile.symbol_rate, MEASURED_DB[profile_name]
    edge_hz = profile.channel_centres_hz[-1] + symbol_rate / 2
    bench = ((0, 1), *((delay_s, rng.uniform(0, 0.2) * _phasor(rng)) for delay_s in (-80e-9, 80e-9)))
    link = Link(
        profile_name,
        profile.usual_sample_rate * rng.choice([1, 1, 1.2288, 2]),
        seed,
        esn0_db=max(needed_db, 6) + rng.uniform(8, 24),
        echoes=bench[: rng.choice([1, 3])],
        clock_ppm=rng.uniform(-20, 20),
        offset_hz=rng.uniform(-40e3, 40e3),
        dc=rng.uniform(0, 0.1) * _phasor(rng),
    )

    def between(mildest, worst):
        return mildest + strength * (worst - mildest)

    def neighbour(level_db, width_hz, during=None):
        centre_hz = rng.uniform(-1, 1) * max(edge_hz - width_hz / 2, 0)
        return Neighbour(level_db, centre_hz, width_hz, during)

    def part():
        if rng.random() < 0.1:
            return 0, 1
        return (start := rng.uniform(-0.2, 0.8)), max(start, 0) + rng.uniform(0.1, 0.6)

    match fault:
        case "weak":
            changes = {"esn0_db": between(needed_db + 0.5, -4)}
        case "amplifier":
            changes = {"drive_db": between(-4, 14), "am_pm_rad": rng.choice([0, rng.uniform(0, 0.7)])}
        case "early clipping":
            changes = {"early_clipping_db": between(0, 18)}
        case "clipping":
            changes = {"level_dbfs": between(0, 20)}
        case "few steps":
            changes = {"level_dbfs": between(-82, -102)}
        case "phase noise":
            changes = {"linewidth_hz": symbol_rate * 10 ** between(-3.7, -1.3)}
        case "narrow filter":
            changes = {"cutoff_hz": between(0.9, 0.2) * edge_hz, "filter_order": rng.choice([3, 5, 8, 30])}
            changes["filters_noise"] = rng.random() < 0.3
        case "far echoes":
            delays_s = rng.uniform(10, 400, rng.integers(1, 9)) / symbol_rate
            gain = min(_amplitude(between(-needed_db - 2, 3)) / np.sqrt(len(delays_s)), 0.95)
            changes = {"echoes": ((0, 1), *((delay_s, gain * _phasor(rng)) for delay_s in delays_s))}
        case "room":
            spread_s = 2 * 20**strength / symbol_rate
            delays_s = np.linspace(0, 7 * spread_s, 120)
            gains = _noise(rng, len(delays_s)) * np.exp(-delays_s / spread_s / 2)
            changes = {"echoes": tuple(zip(delays_s, gains, strict=True))}
        case "tones":
            changes = {"neighbours": tuple(neighbour(between(-5, 35), 0) for _ in range(rng.integers(1, 13)))}
        case "steady neighbour":
            changes = {"neighbours": (neighbour(between(-needed_db, 20), rng.uniform(0.05, 0.35) * symbol_rate),)}
        case "hopper":
            changes = {"neighbours": (neighbour(between(-needed_db, 35), 0.08 * symbol_rate, part()),)}
        case "collision":
            changes = {"neighbours": (neighbour(between(2 - needed_db, 15), 2.8 * edge_hz, part()),)}
        case "other traffic":
            theirs = neighbour(between(-5, 0), rng.uniform(0.3, 2.8) * edge_hz, (0, rng.uniform(0.5, 1)))
            changes = {"is_sending": False, "neighbours": (theirs,)}
        case "mistuned":
            changes = {"offset_hz": rng.choice([-1, 1]) * between(0.1, 0.35) * link.sample_rate}
        case "lost samples":
            changes = {"lost": (rng.uniform(0.15, 0.7), int(10 ** between(0.5, 3.2)))}
        case "text mode":
            changes = {"is_text_mode": True, "level_dbfs": between(-15, -50)}
    link = replace(link, **changes)
    loudest_db = max(-link.esn0_db, 10 * np.log10(1 + sum(10 ** (each.level_db / 10) for each in link.neighbours)))
    return replace(link, level_dbfs=link.level_dbfs - loudest_db)


def _amplify(iq, am_pm_rad, smoothness):
    """Rapp's curve for the amplitude, and Saleh's for the phase."""
    powers = abs(iq) ** 2
    return iq / (1 + powers**smoothness) ** (0.5 / smoothness) * np.exp(1j * am_pm_rad * powers / (1 + powers))


def _neighbour(neighbour, hz, seconds, share_of_burst, rng):
    iq = _unit_power(ifft(_noise(rng, len(hz)) * (abs(hz) <= neighbour.width_hz / 2)))
    if neighbour.during:
        iq *= (neighbour.during[0] <= share_of_burst) & (share_of_burst < neighbour.during[1])
    return iq * _amplitude(neighbour.level_db) * np.exp(2j * np.pi * neighbour.centre_hz * seconds)


def _resized(spectrum, count):
    """Cut off, or filled up with zeros, beyond the highest frequency."""
    resized, half = np.zeros(count, complex), min(count, len(spectrum)) // 2
    resized[:half], resized[-half:] = spectrum[:half], spectrum[-half:]
    return resized


def _noise(rng, count):
    return rng.normal(scale=0.5**0.5, size=2 * count).view(complex)


def _phasor(rng):
    return np.exp(2j * np.pi * rng.random())


def _unit_power(iq):
    return iq / np.sqrt(np.mean(abs(iq) ** 2))


def _amplitude(db):
    return 10 ** (db / 20)
