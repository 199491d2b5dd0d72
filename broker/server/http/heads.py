"""The limits on a request's head, and the heads that aiohttp parses but then fails on."""

from itertools import chain

from aiohttp import hdrs, web
from aiohttp.http import RawRequestMessage

# state, nonce and redirect_uri may have 4 KiB each, and percent-encoding triples that.
MAX_REQUEST_LINE = 48 * 1024
MAX_HEADER = 16 * 1024
MAX_HEADERS = 100
MAX_HEAD = 128 * 1024
_MAX_LENGTH_DIGITS = 20


def without_host(message: RawRequestMessage) -> RawRequestMessage:
    """Nothing needs the host of an absolute URL, and aiohttp never answers one that is bad IDNA."""
    return message._replace(url=message.url.relative()) if message.url.absolute else message


def objection(request: web.BaseRequest) -> web.Response | None:
    """The answer to a request that the app must not see."""
    headers = request.headers
    if len(b"".join(chain.from_iterable(request.raw_headers))) > MAX_HEAD:
        return _last_word(431, "the headers are too large")
    # aiohttp's own refusal quotes the header, and fails if that is not UTF-8.
    if hdrs.EXPECT in headers and headers[hdrs.EXPECT].lower() != "100-continue":
        return _last_word(417, "only 100-continue can be expected")
    # The parser takes any number of leading zeros, and `int` does not.
    if len(headers.get(hdrs.CONTENT_LENGTH, "")) > _MAX_LENGTH_DIGITS:
        return _last_word(400, "Content-Length has too many digits")
    return None


def _last_word(status: int, error: str) -> web.Response:
    response = web.json_response({"error": error}, status=status)
    response.force_close()
    return response
