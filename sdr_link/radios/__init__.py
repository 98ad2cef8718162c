"""Samples to devices, and back. docs/radios.md describes the four backends."""

from sdr_link.radios.backends import driver_status, open_radio
from sdr_link.radios.config import RadioConfig, config_names, load_config
from sdr_link.radios.listener import Listener
from sdr_link.radios.meter import Meter
from sdr_link.radios.radio import Block, Radio, Signal

__all__ = [
    "Block",
    "Listener",
    "Meter",
    "Radio",
    "RadioConfig",
    "Signal",
    "config_names",
    "driver_status",
    "load_config",
    "open_radio",
]
