"""Reading a request: its body, its parameters, and what kind of answer it wants."""

import asyncio
import base64
from urllib.parse import parse_qsl

from aiohttp import web
from aiohttp.http import HttpProcessingError

from broker.web.refusals import Refusal, bad_request

MAX_BODY = 64 * 1024
_BODY_SECONDS = 10
_MAX_FIELDS = 64

Params = dict[str, str]


async def read_body(request: web.Request) -> bytes:
    """The body can be read only once."""
    if (request.content_length or 0) > MAX_BODY:
        raise _too_large()
    try:
        if request.content.is_eof() and request.content.total_bytes <= MAX_BODY:
            return request.content.read_nowait()
        async with asyncio.timeout(_BODY_SECONDS):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise _too_large() from None
    except TimeoutError:
        raise Refusal("bad_request", "the request body came too slowly", status=408) from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise bad_request("the request body is cut short or wrongly encoded") from None


async def read_params(request: web.Request, *, with_query: bool = False) -> Params:
    """The form of a POST, else the query. A parameter without a value counts as absent.

    `with_query` reads a POST's query as a part of its form.
    """
    if request.method != "POST":
        return parse_params(_query(request))
    if _media_type(request) in ("application/json", "multipart/form-data"):
        raise bad_request("send the parameters as application/x-www-form-urlencoded")
    form = await read_body(request)
    return parse_params(b"%b&%b" % (_query(request), form) if with_query else form)


def _media_type(request: web.Request) -> str:
    """Not `request.content_type`: its mail parser fails on some values and is slow on others."""
    return request.headers.get("Content-Type", "").partition(";")[0].strip().lower()


def _query(request: web.Request) -> bytes:
    return request.rel_url.raw_query_string.encode(errors="surrogateescape")


def parse_params(encoded: bytes) -> Params:
    try:
        pairs = parse_qsl(encoded.decode(), errors="strict", max_num_fields=_MAX_FIELDS)
    except UnicodeError:
        raise bad_request("the parameters are not UTF-8") from None
    except ValueError:
        raise bad_request(f"there are more than {_MAX_FIELDS} parameters") from None
    params: Params = {}
    for name, value in pairs:
        # Two readers might each believe another of the two values (RFC 6749, 3.1).
        if params.setdefault(name, value) != value:
            raise bad_request(f"the parameter {name[:40]!a} is given twice")
    return params


def required(params: Params, name: str) -> str:
    if name not in params:
        raise bad_request(f"the parameter {name} is missing")
    return params[name]


def authorization(request: web.Request, scheme: str) -> str | None:
    """What follows `scheme` in the Authorization header, if that is its scheme."""
    given, _, value = request.headers.get("Authorization", "").partition(" ")
    return value.strip() if given.lower() == scheme.lower() else None


def basic_credentials(request: web.Request) -> str | None:
    """The `name:secret` of a well-formed Basic header."""
    try:
        text = base64.b64decode(authorization(request, "Basic") or "", validate=True).decode()
    except ValueError:
        return None
    return text if ":" in text else None


def wants_json(request: web.Request) -> bool:
    return request.headers.get("Accept", "").lstrip().lower().startswith("application/json")


def _too_large() -> Refusal:
    return Refusal("too_large", f"the request body is over {MAX_BODY // 1024} KiB", status=413)
