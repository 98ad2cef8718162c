"""A Linux network interface as the end of a link. The kernel removes it when its file closes, however that happens."""

import ipaddress
import os
import shutil
import struct
import subprocess
import sys
from typing import Any, Self

from sdr_link.link.datagrams import MAX_DATAGRAM_BYTES, Port
from sdr_link.support.errors import LinkError

_DEVICE = "/dev/net/tun"
_NAMES = b"sdr%d"  # the kernel takes the first that is free
# From linux/if_tun.h and linux/if.h.
_TUNSETIFF = 0x400454CA
_IFF_TUN, _IFF_NO_PI = 0x0001, 0x1000
_IFREQ = struct.Struct("16sH22x")


class Tun(Port):
    """The interface is down, and has no address, until `start`."""

    def __init__(self, address: str) -> None:
        try:
            self._address = own = ipaddress.ip_interface(address.strip())
        except ValueError:
            raise LinkError(f"--tun {address[:60]!r} is not an IP address. Write it like 10.0.0.1/24.") from None
        network = own.network
        if network.num_addresses == 1:
            raise LinkError(f"--tun {address} leaves no address for the far end. Give a prefix, like 10.0.0.1/24.")
        is_reserved = network.num_addresses > 2 and own.ip in (network.network_address, network.broadcast_address)
        if is_reserved or own.ip.is_loopback or own.ip.is_multicast or not network.prefixlen:
            raise LinkError(f"--tun {address} is not an address for one end of a link. Give one like 10.0.0.1/24.")

    def __enter__(self) -> Self:
        if sys.platform != "linux":
            raise LinkError("--tun needs Linux. --udp works everywhere.")
        self._file = self._create()
        try:
            if taken := self._ip("-oneline", "address", "show", "to", str(self._address.network)).split():
                raise LinkError(
                    f"{self._address.network} is in use on this computer: {taken[1]} has {taken[3]}. Give --tun "
                    "another network. Two ends on one computer each need a network namespace."
                )
        except BaseException:
            os.close(self._file)
            raise
        self.description = f"IP on {self._name} as {self._address}"
        return self

    def __exit__(self, *_: Any) -> None:
        os.close(self._file)

    def start(self) -> None:
        self._ip("address", "add", str(self._address), "dev", self._name, "noprefixroute")
        self._ip("link", "set", self._name, "up")
        route = "route", "add", str(self._address.network), "dev", self._name
        try:  # BBR keeps two of the shortest round trips in flight, and so starves a link that takes long turns
            self._ip(*route, "congctl", "cubic")
        except LinkError:
            self._ip(*route)

    def fileno(self) -> int:
        return self._file

    def read(self) -> bytes:
        return os.read(self._file, MAX_DATAGRAM_BYTES)

    def write(self, datagram: bytes) -> None:
        os.write(self._file, datagram)

    def _create(self) -> int:
        import fcntl

        file = -1
        try:
            file = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
            name, _ = _IFREQ.unpack(fcntl.ioctl(file, _TUNSETIFF, _IFREQ.pack(_NAMES, _IFF_TUN | _IFF_NO_PI)))
        except OSError as error:
            if file >= 0:
                os.close(file)
            needed = "root, or the capability CAP_NET_ADMIN. Run it with sudo"
            if not isinstance(error, PermissionError):
                needed = f"{_DEVICE}. Load the module with 'modprobe tun', or give a container that device"
            raise LinkError(
                f"Cannot make a network interface: {error.strerror}. --tun needs {needed}. --udp needs no privileges."
            ) from error
        self._name = name.rstrip(b"\0").decode()
        return file

    @staticmethod
    def _ip(*arguments: str) -> str:
        if (program := shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")) is None:
            raise LinkError("--tun needs the program 'ip'. Install iproute2.")
        run = subprocess.run([program, *arguments], capture_output=True, text=True, errors="replace")
        if run.returncode:
            raise LinkError(f"'ip {' '.join(arguments)}' failed: {run.stderr.strip()[:200]} Check --tun, or use sudo.")
        return run.stdout
