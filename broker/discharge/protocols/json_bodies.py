"""What the JSON endpoints share: reading bodies and base64, and spelling errors."""

from typing import TypeVar

import msgspec
from aiohttp import web

from broker.macaroons import FormatError
from broker.macaroons.wire import from_base64
from broker.web import Refusal, bad_request, json_reply

T = TypeVar("T")


def error_json(refusal: Refusal) -> web.Response:
    return json_reply({"error": refusal.detail}, status=refusal.status)


def decode_json(body: bytes, decoder: msgspec.json.Decoder[T]) -> T:
    try:
        return decoder.decode(body)
    except msgspec.ValidationError as error:
        raise bad_request(f"the JSON body does not fit: {error}") from None
    except (ValueError, RecursionError):
        raise bad_request("the body is not JSON") from None


def decode_base64(text: str, what: str) -> bytes:
    """Either alphabet, padded or not."""
    try:
        return from_base64(text)
    except FormatError:
        raise bad_request(f"{what} is not base64") from None
