"""Which backend a config gets."""

import os
from typing import Any

from sdr_link.radios import pluto_library, soapy_library
from sdr_link.radios.config import RadioConfig, load_config
from sdr_link.radios.pluto import Pluto
from sdr_link.radios.radio import Radio, Signal
from sdr_link.radios.replay import Replay
from sdr_link.radios.simulated import Simulated
from sdr_link.radios.soapy import Soapy
from sdr_link.radios.usrp import Usrp, is_usrp
from sdr_link.support.errors import LinkError

_BACKENDS: dict[str, type[Radio]] = {"pluto": Pluto, "soapy": Soapy, "replay": Replay, "simulated": Simulated}


def open_radio(
    radio: str | os.PathLike[str] | RadioConfig,
    *,
    transmit: bool = False,
    receive: bool = False,
    profile: Any = None,
    signal: Signal | None = None,
    **settings: Any,
) -> Radio:
    """Return a radio for a `with` block.

    `settings` override its config, and `signal` lets it choose what that leaves open, such as the sample rate.
    `profile` labels a capture that it writes.

    Examples:
        >>> from sdr_link.radios import open_radio
        >>> with open_radio("simulated", receive=True, sample_rate=1e6, buffer_samples=4096) as radio:
        ...     len(next(radio.receive()).samples)
        4096
    """
    if not (transmit or receive):
        raise LinkError("A radio is opened for a purpose. Pass transmit=True, receive=True or both.")
    config = load_config(radio).changed(**settings)
    backend = Usrp if config.driver == "soapy" and is_usrp(config.address) else _BACKENDS[config.driver]
    return backend(config, transmit=transmit, receive=receive, profile=profile, signal=signal)  # type: ignore[arg-type]


def driver_status(driver: str) -> tuple[bool, str]:
    """Return whether a driver is installed, with its version or else the remedy. No device is looked for."""
    describe = {"pluto": pluto_library.describe_library, "soapy": soapy_library.describe_library}.get(driver)
    try:
        return True, describe() if describe else "built in"
    except LinkError as error:
        return False, str(error)
