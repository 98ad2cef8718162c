"""What air and radios do to a signal."""

from sdr_link.channel.model import Channel, Echo, Spur
from sdr_link.channel.neighbours import Carrier, Hopper
from sdr_link.channel.traces import GainTrace, StartupSwing

__all__ = ["Carrier", "Channel", "Echo", "GainTrace", "Hopper", "Spur", "StartupSwing"]
