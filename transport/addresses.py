"""TCP addresses as people write them: `host:port`, with IPv6 in brackets."""

import ipaddress
import re
import socket
from typing import NamedTuple

_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([\w:.%-]+)\]|([\w.-]{1,253}|\*)):(\d{1,5})", re.ASCII)
# A last label of digits is a mistyped IP address, which a resolver might take for another one.
_HOST_NAME = re.compile(r"(\w[\w-]{0,62}\.)*(?!\d+\.?$)\w[\w-]{0,62}\.?")
_BACKLOG = 1024


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        """None for a host name."""
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    @property
    def is_loopback(self) -> bool:
        return self.host == "localhost" or (self.ip is not None and self.ip.is_loopback)

    @property
    def is_wildcard(self) -> bool:
        return self.host == "*" or (self.ip is not None and self.ip.is_unspecified)


def parse_address(text: str) -> Address:
    """A bare port means loopback."""
    text = text.strip()
    match = _ADDRESS.fullmatch(f"127.0.0.1:{text}" if text.isdigit() else text)
    if match and int(match[3]) <= 65535:
        address = Address(match[1] or match[2].lower(), int(match[3]))
        if address.ip or (match[2] and (match[2] == "*" or _HOST_NAME.fullmatch(match[2]))):
            return address
    raise ValueError(f'expected "host:port" or "[IPv6]:port", found {text[:80]!r}')


def resolve(address: Address) -> list[Address]:
    """The host's IP addresses, IPv4 first. Blocks."""
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    # In a fixed order, which name servers do not keep.
    hosts = sorted({(entry[0], str(entry[4][0])) for entry in found})
    return [Address(host, address.port) for _, host in hosts]


def listen(address: Address) -> socket.socket:
    """A listening socket. Port 0 takes a free port, and `*` every address of either family."""
    if address.host == "*":
        address = Address("::" if socket.has_dualstack_ipv6() else "0.0.0.0", address.port)
    elif address.ip is None:
        address = resolve(address)[0]
    # This form keeps the interface of a link-local address.
    family, *_, place = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
    both = address.host == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(place, family=family, backlog=_BACKLOG, dualstack_ipv6=both)
