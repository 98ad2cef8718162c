"""What the two-way jobs share: a key, and a station on an open radio."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sdr_link.link.keys import read_key
from sdr_link.link.packets import Role
from sdr_link.link.sealing import Seal
from sdr_link.link.station import Application, Station
from sdr_link.link.turn_modulator import TurnModulator, ladder_of
from sdr_link.modem.modes import Mode
from sdr_link.modem.profile import Profile
from sdr_link.radios import Listener, RadioConfig
from sdr_link.support.errors import LinkError
from sdr_link.support.units import format_rate
from sdr_link.workflows.on_air import opened, radio_for
from sdr_link.workflows.opening import PathLike, as_path
from sdr_link.workflows.warm_up import load_kernels


def seal_from(key: PathLike | None, profile: Profile) -> Seal | None:
    if key is None:
        return None
    if profile.frame.kind != "packet":
        raise LinkError(
            f"The {profile.name} profile has no room for a seal. Leave --key out, or use --profile default."
        )
    return Seal(read_key(as_path(key, "The key")))


@contextmanager
def station_on_air(
    config: RadioConfig,
    profile: Profile,
    role: Role,
    application: Application,
    seal: Seal | None,
    mode: str | None = None,
) -> Iterator[Station]:
    """Whatever can be refused is refused before the radio is touched. At the end, the far end is told."""
    ladder = ladder_of(profile, is_sealed=seal is not None, mode=None if mode is None else Mode.named(mode))
    _check_config(config, profile)
    unopened = radio_for(config, profile, transmit=True, receive=True, is_two_way=True)
    modulator = TurnModulator(profile, ladder, seal, planned_rate := unopened.sample_rate)
    load_kernels()
    with opened(unopened, profile) as radio:
        if config.rx_frequency_hz and not radio.is_full_duplex:
            raise LinkError("This radio is half duplex, so it uses one frequency. Leave --rx-frequency out.")
        if radio.sample_rate != planned_rate:
            modulator = TurnModulator(profile, ladder, seal, radio.sample_rate)
        with Listener(radio) as listener:
            station = Station(listener, modulator, role, application)
            yield station
            with suppress(LinkError):  # the work is done, whatever has become of the radio
                station.leave()


def _check_config(config: RadioConfig, profile: Profile) -> None:
    if config.driver == "replay":
        raise LinkError("A replay cannot answer, so it has no two-way link. To try one, use --radio simulated.")
    if config.rx_frequency_hz and abs(config.rx_frequency_hz - config.frequency_hz) < profile.bandwidth_hz:
        raise LinkError(
            f"--frequency and --rx-frequency overlap: the {profile.name} profile is "
            f"{format_rate(profile.bandwidth_hz, 'Hz')} wide. Part them by more, or leave --rx-frequency out."
        )
