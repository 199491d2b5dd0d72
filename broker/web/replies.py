"""Answers that are not pages."""

from collections.abc import Mapping
from urllib.parse import quote, urlencode

import msgspec
from aiohttp import web


class Relayed(web.Response):
    """An answer that a proxy passes on as its site's own. Our host's HSTS is not for that host."""


def json_reply(
    body: object, *, status: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(body),
        status=status,
        headers={"Content-Type": "application/json", **(headers or {})},
    )


def redirect(url: str) -> web.Response:
    """303, so that a browser never repeats a form post at the new place (RFC 9700, 4.12)."""
    return web.Response(status=303, headers={"Location": url, "Referrer-Policy": "no-referrer"})


def with_query(url: str, fields: Mapping[str, str]) -> str:
    if not fields:
        return url
    base, hash_sign, fragment = url.partition("#")
    joint = "&" if "?" in base else "?"
    return f"{base}{joint}{urlencode(fields, quote_via=quote)}{hash_sign}{fragment}"


def with_fragment(url: str, fields: Mapping[str, str]) -> str:
    return f"{url}{'&' if '#' in url else '#'}{urlencode(fields, quote_via=quote)}"
