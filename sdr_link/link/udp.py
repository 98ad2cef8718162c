"""A pair of UDP ports as the end of a link."""

import ipaddress
import re
import socket
from contextlib import suppress
from typing import Any, Self

from sdr_link.link.datagrams import MAX_DATAGRAM_BYTES, Port
from sdr_link.support.errors import LinkError

_LOCAL = "127.0.0.1"
_PLACE = r"(?:(localhost|\d+\.\d+\.\d+\.\d+):)?(\d{1,5})"
_KERNEL_QUEUE_BYTES = 1 << 21  # for the moments in which the reader's thread cannot run


class UdpPorts(Port):
    """What comes to the first port goes over the link. What the link brings is sent from there to the second."""

    def __init__(self, ports: str) -> None:
        try:
            parts = re.fullmatch(f"{_PLACE}:{_PLACE}", ports.strip(), re.ASCII)
            if parts is None:
                raise ValueError
            self._listening, self._sending = _place(*parts.group(1, 2)), _place(*parts.group(3, 4))
        except ValueError:
            raise LinkError(
                f"--udp {ports[:60]!r} is not two ports from 1 to 65535. Write it like 5000:5001, to listen on the "
                "first and send to the second. Either may have an IPv4 address before it: 0.0.0.0:5000:5001."
            ) from None
        (listening_host, listening_port), (sending_host, sending_port) = self._listening, self._sending
        if listening_port == sending_port and (sending_host, listening_host) in (
            (listening_host, sending_host),
            (_LOCAL, "0.0.0.0"),
        ):
            raise LinkError(f"--udp {ports} would send each datagram straight back. Give two different ports.")
        self.description = f"UDP from {listening_host}:{listening_port} and to {sending_host}:{sending_port}"

    def __enter__(self) -> Self:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(self._listening)
        except OSError as error:
            self._socket.close()
            host, port = self._listening
            raise LinkError(f"Cannot listen on {host}:{port}: {error.strerror}. Give --udp another port.") from error
        self._socket.setblocking(False)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_QUEUE_BYTES)
        return self

    def __exit__(self, *_: Any) -> None:
        self._socket.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        return self._socket.recv(MAX_DATAGRAM_BYTES)

    def write(self, datagram: bytes) -> None:
        self._socket.sendto(datagram, self._sending)


def _place(host: str | None, port: str) -> tuple[str, int]:
    if not 0 < int(port) <= 0xFFFF:
        raise ValueError
    return _LOCAL if host in (None, "localhost") else str(ipaddress.IPv4Address(host)), int(port)
