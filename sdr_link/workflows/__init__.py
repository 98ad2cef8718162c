"""Each job as one call. The commands are thin callers of these, and take the same options.

A job prints nothing. It tells a `progress` callback how far it is, logs its notes to the logger "sdr_link", returns
what it found, and raises `LinkError` for bad input or a radio's fault.
"""

from typing import TYPE_CHECKING

from sdr_link.support.lazy import lazy_names

if TYPE_CHECKING:
    from sdr_link.transfer.inbox import Arrival
    from sdr_link.workflows.decoding import decode
    from sdr_link.workflows.delivery import Received
    from sdr_link.workflows.demonstration import Demonstration, demo
    from sdr_link.workflows.encoding import Encoded, encode
    from sdr_link.workflows.inspecting import Inspected, inspect
    from sdr_link.workflows.link_testing import Loopback, loopback
    from sdr_link.workflows.linking import Linked, keygen, link
    from sdr_link.workflows.live.demo import live_demo
    from sdr_link.workflows.progress import Progress
    from sdr_link.workflows.receiving import receive
    from sdr_link.workflows.recording import Recorded, record
    from sdr_link.workflows.sending import send
    from sdr_link.workflows.sent import NotConfirmed, Sent, SentTwoWay
    from sdr_link.workflows.simulation import simulate
    from sdr_link.workflows.verifying import Replayed, Verification, verify
    from sdr_link.workflows.waveforms import check, impair

_HOMES = {
    "Arrival": "delivery",
    "Demonstration": "demonstration",
    "Encoded": "encoding",
    "Linked": "linking",
    "Inspected": "inspecting",
    "Loopback": "link_testing",
    "NotConfirmed": "sent",
    "Progress": "progress",
    "Received": "delivery",
    "Recorded": "recording",
    "Replayed": "verifying",
    "Sent": "sent",
    "SentTwoWay": "sent",
    "Verification": "verifying",
    "check": "waveforms",
    "decode": "decoding",
    "demo": "demonstration",
    "encode": "encoding",
    "impair": "waveforms",
    "keygen": "linking",
    "link": "linking",
    "live_demo": "live.demo",
    "inspect": "inspecting",
    "loopback": "link_testing",
    "receive": "receiving",
    "record": "recording",
    "send": "sending",
    "simulate": "simulation",
    "verify": "verifying",
}
__all__ = [
    "Arrival",
    "Demonstration",
    "Encoded",
    "Inspected",
    "Linked",
    "Loopback",
    "NotConfirmed",
    "Progress",
    "Received",
    "Recorded",
    "Replayed",
    "Sent",
    "SentTwoWay",
    "Verification",
    "check",
    "decode",
    "demo",
    "encode",
    "impair",
    "inspect",
    "keygen",
    "link",
    "live_demo",
    "loopback",
    "receive",
    "record",
    "send",
    "simulate",
    "verify",
]
if not TYPE_CHECKING:  # or a type checker would take any name at all
    __getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
