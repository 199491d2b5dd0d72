"""Clients that describe themselves, as agents do. Nothing that they say is vouched for.

One kind registers (RFC 7591), and its client_id then holds what it said. The other kind's
client_id is the URL of a document, which `documents` fetches.
"""

import base64
import re
from secrets import token_urlsafe

import msgspec

from broker.config import Settings, private_scheme
from broker.config.origins import is_loopback, parse_http_url
from broker.keys import Secrets, base64url, same_secret
from broker.oidc.clients.redirects import (
    Client,
    check_names_no_other_issuer,
    checked_origin,
    is_among,
    normal_url,
)
from broker.oidc.refusals import site_refused
from broker.web import Refusal

MAX_METADATA = 16 * 1024

_REGISTERED = "r1~"  # No service's name has a tilde.
_MAX_CLIENT_ID = 2048
_MAX_NAME = 60
_DOCUMENT_URL = re.compile(r"https://[^/?#]+/[^?#].*", re.DOTALL)


class Declaration(msgspec.Struct, frozen=True, omit_defaults=True):
    """The part of a client's metadata that we use."""

    redirect_uris: tuple[str, ...]
    client_name: str | None = None

    @property
    def name(self) -> str:
        """On one line, and without the invisible characters that could disguise it."""
        words = " ".join((self.client_name or "").split())
        return "".join(filter(str.isprintable, words))[:_MAX_NAME]


def is_declared(client_id: str) -> bool:
    return client_id.startswith(_REGISTERED) or is_document_url(client_id)


def is_document_url(client_id: str) -> bool:
    """A URL with a path, which tells it from a website's origin."""
    return _DOCUMENT_URL.fullmatch(client_id) is not None


def check_declared_client(
    settings: Settings, client_id: str, declaration: Declaration, redirect_uri: str
) -> Client:
    place = checked_place(redirect_uri)
    if not is_among(redirect_uri, declaration.redirect_uris):
        raise site_refused("redirect_uri is not one of the client's redirect_uris")
    check_names_no_other_issuer(settings, redirect_uri)
    uri, name = normal_url(redirect_uri), declaration.name
    return Client(
        client_id, uri, place, service=None, listed=False, title=place, declared_name=name
    )


def checked_place(redirect_uri: str) -> str:
    """The origin or private scheme of a URI to which a code can travel unread."""
    if scheme := private_scheme(redirect_uri):
        return scheme
    origin = checked_origin(redirect_uri, "redirect_uri")
    if origin.startswith("http:") and not is_loopback(parse_http_url(origin).hostname):
        raise site_refused("redirect_uri must be https, loopback or of a private scheme")
    if "#" in redirect_uri:
        raise site_refused("redirect_uri has a fragment")
    return origin


class Registrations:
    """They are stored nowhere. The keyed hash in a client_id outlives a change of secret."""

    def __init__(self, secrets: Secrets) -> None:
        self._secrets = secrets

    def client_id(self, declaration: Declaration) -> str:
        kept = Declaration(declaration.redirect_uris, declaration.name)
        said = f"{_REGISTERED}{token_urlsafe(9)}~{base64url(msgspec.msgpack.encode(kept))}"
        client_id = f"{said}~{self._digest(said)}"
        if len(client_id) > _MAX_CLIENT_ID:
            detail = "the redirect_uris are too many or too long"
            raise Refusal("bad_request", detail, code="invalid_redirect_uri")
        return client_id

    def read(self, client_id: str) -> Declaration:
        said, _, digest = client_id.rpartition("~")
        if not same_secret(digest, self._digest(said)):
            raise site_refused("client_id was not issued here; register the client again")
        encoded = base64.urlsafe_b64decode(said.rpartition("~")[2] + "==")
        return msgspec.msgpack.decode(encoded, type=Declaration)

    def _digest(self, said: str) -> str:
        return self._secrets.digest("registration", said)
