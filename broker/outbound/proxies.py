"""`HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.

aiohttp's `trust_env` would read them too. But it also sends the passwords in ~/.netrc to whatever
host a macaroon names, and it knows no networks in `NO_PROXY`.
"""

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.request import getproxies_environment

import aiohttp
from yarl import URL


class BadProxy(aiohttp.ClientError):
    """The message names the variable and not its value, which may hold a password."""


def proxy_for(url: URL) -> URL | None:
    """The proxy that the environment names for this URL. Raises BadProxy if it cannot be used."""
    # An env file may leave quotes and a carriage return on a value.
    variables = {name: text.strip(" \r\"'") for name, text in getproxies_environment().items()}
    named = variables.get(url.scheme, "")
    exceptions = variables.get("no", "").lower().replace(",", " ").split()
    if not named or any(_covers(exception, url) for exception in exceptions):
        return None
    proxy = _parse(named)
    # A proxy elsewhere would reach its own loopback, and see what was never to leave this machine.
    if _is_loopback(url) and not (proxy and _is_loopback(proxy)):
        return None
    if proxy is None:
        raise BadProxy(f"{url.scheme.upper()}_PROXY is not like http://[USER:PASSWORD@]HOST:PORT")
    return proxy


def _parse(text: str) -> URL | None:
    try:
        proxy = URL(text if "://" in text else f"http://{text}")
        return proxy if proxy.scheme in ("http", "https") and proxy.host and proxy.port else None
    except (ValueError, IndexError):  # yarl raises the latter for `http://[]@`.
        return None


def _covers(exception: str, url: URL) -> bool:
    """An entry is `*`, a network, an address or a domain with its subdomains, perhaps on a port."""
    if exception == "*":
        return True
    if address := _address(url):
        try:
            return address in ip_network(exception.strip("[]"), strict=False)
        except ValueError:
            return exception == f"{url.host_subcomponent}:{url.port}"
    domain = exception.removesuffix(f":{url.port}").lstrip("*").strip(".")
    return f".{url.raw_host}".rstrip(".").endswith(f".{domain}")


def _is_loopback(url: URL) -> bool:
    if address := _address(url):
        return address.is_loopback
    return f".{url.raw_host}".rstrip(".").endswith(".localhost")


def _address(url: URL) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(url.raw_host or "")
    except ValueError:
        return None
