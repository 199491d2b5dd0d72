"""The holder as a client middleware. aiohttp calls it anew for each step of a redirect."""

from aiohttp import ClientHandlerType, ClientRequest, ClientResponse

from broker.client.holding.renewal import Renewal


async def send(
    renewal: Renewal, request: ClientRequest, handler: ClientHandlerType
) -> ClientResponse:
    if not renewal.serves(request.url):
        return await handler(request)
    sent = request.headers["Authorization"] = await renewal.header()
    response = await handler(request)
    if not renewal.mendable(sent, *_verdict(response)) or not _repeatable(request):
        return response
    response.close()
    await response.wait_for_close()  # The first upload has let go of the body.
    sent = request.headers["Authorization"] = await renewal.header()
    response = await handler(request)
    renewal.retried(sent, *_verdict(response))
    return response


def _verdict(response: ClientResponse) -> tuple[int, str]:
    return response.status, response.headers.get("WWW-Authenticate", "")


def _repeatable(request: ClientRequest) -> bool:
    """A stream's size is unknown, and what was read of it is gone."""
    body = request.body
    return isinstance(body, bytes) or (body.size is not None and not body.consumed)
