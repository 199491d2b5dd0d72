"""The ways in which a site is turned down."""

from broker.web import Refusal


class SiteError(Refusal):
    """A refusal that the site is told of, once there is a path to it."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__("site_refused", detail, code=code)


def site_refused(detail: str) -> Refusal:
    """Shown on our own page: there is no checked path to the site."""
    return Refusal("site_refused", detail)


def invalid_client(detail: str) -> Refusal:
    return Refusal("invalid_client", detail, status=401, code="invalid_client")


def invalid_grant(detail: str) -> Refusal:
    return Refusal("invalid_grant", detail, code="invalid_grant")
