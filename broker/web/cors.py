"""Letting scripts on other origins read an answer."""

from aiohttp import web

from broker.config import Settings

CORS_HEADERS: web.RequestKey[dict[str, str]] = web.RequestKey("cors")


def allow_origin(request: web.Request, *, max_age: int, credentials: bool = False) -> None:
    """Open the answer, be it a refusal or a preflight's, to the request's Origin.

    The caller has decided that this origin may read it.
    """
    headers = {
        "Access-Control-Allow-Origin": request.headers["Origin"],
        "Access-Control-Expose-Headers": "Retry-After, WWW-Authenticate",
        "Vary": "Origin",
    }
    if credentials:
        headers["Access-Control-Allow-Credentials"] = "true"
    if request.method == "OPTIONS":
        headers["Access-Control-Allow-Methods"] = "GET, POST"
        headers["Access-Control-Allow-Headers"] = (
            "Accept, Authorization, Bakery-Protocol-Version, Content-Type, Prefer"
        )
        headers["Access-Control-Max-Age"] = str(max_age)
    request[CORS_HEADERS] = headers


def open_to_sites(request: web.Request, settings: Settings) -> None:
    """With `cors_ttl`, the allowed sites may read the answer, though never with cookies."""
    origin = request.headers.get("Origin", "")
    if (
        settings.cors_ttl
        and origin.isascii()
        and "://" in origin
        and settings.allows_origin(origin)
    ):
        allow_origin(request, max_age=settings.cors_ttl)
