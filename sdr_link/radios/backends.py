"""Which backend a config gets."""

import os
from typing import Any

from sdr_link.radios import pluto, soapy_library
from sdr_link.radios.config import RadioConfig, load_config
from sdr_link.radios.radio import Radio
from sdr_link.radios.replay import Replay
from sdr_link.radios.simulated import Simulated
from sdr_link.radios.soapy import Soapy
from sdr_link.support.errors import LinkError

_BACKENDS: dict[str, type[Radio]] = {"pluto": pluto.Pluto, "soapy": Soapy, "replay": Replay, "simulated": Simulated}


def open_radio(
    radio: str | os.PathLike[str] | RadioConfig,
    *,
    transmit: bool = False,
    receive: bool = False,
    profile: Any = None,
    **settings: Any,
) -> Radio:
    """Return a radio for a `with` block. `settings` override its config; `profile` labels a capture that it writes."""
    if not (transmit or receive):
        raise LinkError("A radio is opened for a purpose. Pass transmit=True, receive=True or both.")
    config = load_config(radio).changed(**settings)
    return _BACKENDS[config.driver](config, transmit=transmit, receive=receive, profile=profile)


def driver_status(driver: str) -> tuple[bool, str]:
    """Return whether a driver is installed, with its version or else the remedy. No device is looked for."""
    describe = {"pluto": pluto.describe_library, "soapy": soapy_library.describe_library}.get(driver)
    try:
        return True, describe() if describe else "built in"
    except LinkError as error:
        return False, str(error)
