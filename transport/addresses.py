"""TCP addresses as people write them: `host:port`, with IPv6 in brackets."""

import ipaddress
import re
import socket
from typing import NamedTuple

_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([0-9A-Za-z:.%]+)\]|([\w.*-]{1,253})):(\d{1,5})", re.ASCII)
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
    match = _ADDRESS.fullmatch(f"127.0.0.1:{text}" if text.isdigit() else text)
    if not match or int(match[3]) > 65535:
        raise ValueError(f'expected "host:port" or "[IPv6]:port", found {text[:80]!r}')
    return Address(match[1] or match[2], int(match[3]))


def resolve(address: Address) -> list[Address]:
    """The host's IP addresses, IPv4 first. Blocks."""
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    hosts = dict.fromkeys(str(entry[4][0]) for entry in sorted(found, key=lambda entry: entry[0]))
    return [Address(host, address.port) for host in hosts]


def listen(address: Address) -> socket.socket:
    """A listening socket. Port 0 takes a free port, and `*` every address of either family."""
    if address.host == "*":
        address = Address("::" if socket.has_dualstack_ipv6() else "0.0.0.0", address.port)
    elif address.ip is None:
        address = resolve(address)[0]
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    both = address.host == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=both)
