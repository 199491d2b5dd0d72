"""Servers written as `HOST` or `HOST:PORT`."""

import re
from ipaddress import IPv6Address

_SERVER = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[a-z0-9_.-]+))(?::(?P<port>[0-9]{1,5}))?")


def split_server(text: str, default_port: int) -> tuple[str, int]:
    """Return the host, without brackets, and the port; or raise ValueError."""
    bare_ipv6 = text.count(":") > 1 and not text.startswith("[")
    match = _SERVER.fullmatch(f"[{text.lower()}]" if bare_ipv6 else text.lower())
    if match is None:
        raise ValueError("it is not HOST or HOST:PORT")
    try:
        host = match["name"] or str(IPv6Address(match["ipv6"]))
    except ValueError:
        raise ValueError("it is not HOST or HOST:PORT") from None
    port = int(match["port"] or default_port)
    if not 0 < port < 65536:
        raise ValueError("its port is not between 1 and 65535")
    return host, port
