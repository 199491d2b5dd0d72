"""Web pages as holders: a service's pages may call from their own origins."""

from aiohttp import web

from broker.config import Service, Settings
from broker.web import allow_origin
from broker.web.cors import CORS_HEADERS

_PREFLIGHT_TTL = 600


class Origins:
    def __init__(self, settings: Settings) -> None:
        self._services = settings.services
        self._known = {origin for each in settings.services.values() for origin in each.origins}

    async def preflight(self, request: web.Request) -> web.Response:
        self.open_to_services(request)
        return web.Response(status=204)

    def open_to_services(self, request: web.Request) -> None:
        """Until a ticket is opened, there is nothing to read but why it could not be."""
        if request.headers.get("Origin") in self._known:
            allow_origin(request, max_age=_PREFLIGHT_TTL, credentials=True)

    def narrow_to(self, request: web.Request, service_name: str | None) -> None:
        """Keep the answer about one service's ticket from the pages of another."""
        service = self._services.get(service_name or "")
        if "Origin" not in request.headers or speaks_for(request, service):
            return
        request.pop(CORS_HEADERS, None)
        if service is None and request.headers["Origin"] in self._known:
            allow_origin(request, max_age=_PREFLIGHT_TTL)


def speaks_for(request: web.Request, service: Service | None) -> bool:
    """False for a page of another site, to whose requests a browser adds our cookies unasked."""
    origin = request.headers.get("Origin")
    if origin is None:  # A program, or else an image or a link, which name no origin.
        return request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
    return service is not None and origin in service.origins
