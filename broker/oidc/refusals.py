"""The ways in which a site is turned down."""

from aiohttp import web

from broker.web import Refusal, oauth_json


class SiteError(Refusal):
    """A refusal that the site is told of, once there is a path to it."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__("site_refused", detail, code=code)


def declined() -> SiteError:
    return SiteError("access_denied", "the person chose not to log in")


def not_signed_in() -> SiteError:
    # Never consent_required: with a login_hint, that would confirm a guess at the address.
    return SiteError("login_required", "the person is not signed in to this site")


def site_refused(detail: str) -> Refusal:
    """Shown on our own page: there is no checked path to the site."""
    return Refusal("site_refused", detail)


def invalid_client(detail: str) -> Refusal:
    return Refusal("invalid_client", detail, status=401, code="invalid_client")


def invalid_grant(detail: str) -> Refusal:
    return Refusal("invalid_grant", detail, code="invalid_grant")


def with_challenge(refusal: Refusal) -> web.Response:
    response = oauth_json(refusal)
    if refusal.status == 401:
        response.headers["WWW-Authenticate"] = {
            "invalid_client": 'Basic realm="broker", error="invalid_client"',
            "invalid_token": 'Bearer realm="broker", error="invalid_token"',
        }.get(refusal.code, 'Bearer realm="broker"')
    return response
