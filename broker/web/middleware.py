"""What happens to every request: failures become refusals, and answers get their headers."""

import logging

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from broker.mail import MailError
from broker.store import StoreUnavailable
from broker.telemetry import audit
from broker.web.context import Context
from broker.web.cors import CORS_HEADERS
from broker.web.params import wants_json
from broker.web.refusals import LOCALES, SPELLING, Refusal, oauth_json, unavailable
from broker.web.replies import Relayed

logger = logging.getLogger(__name__)

# For these a page's own words say it all.
_SELF_EXPLAINING = frozenset(
    {"forged", "internal", "link_used", "login_expired", "mail_unavailable", "not_found"}
    | {"prefetch", "rate_limited", "unavailable", "wrong_browser"}
)


def answering(context: Context) -> Middleware:
    metrics = context.metrics
    statuses = {n: metrics.http_response_status.labels(f"{n}xx") for n in range(1, 6)}
    always = {"X-Content-Type-Options": "nosniff"}
    if context.host.origin.startswith("https:"):
        always["Strict-Transport-Security"] = "max-age=31536000"

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        metrics.http_requests.inc()
        try:
            response = await handler(request)
        except Exception as error:
            response = _refuse(context, request, as_refusal(error))
            if isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
        headers = response.headers
        if not isinstance(response, Relayed):
            headers.update(always)
        headers.setdefault(hdrs.CACHE_CONTROL, "no-store")
        if response.status == 303:
            _drop_fragment(request, response)
        # Only an Origin brings CORS headers, and looking for them in vain is slow.
        if hdrs.ORIGIN in request.headers and CORS_HEADERS in request:
            headers.update(request[CORS_HEADERS])
        statuses[response.status // 100].inc()
        return response

    return middleware


def note_refusal(
    context: Context, request: web.Request, refusal: Refusal, **about: str | None
) -> None:
    """Audit and count a refusal. One that is raised is noted without the handler's help."""
    context.metrics.refusals.labels(refusal.problem).inc()
    ip = context.host.client_ip(request)
    audit("refusal", reason=refusal.problem, detail=refusal.detail, ip=ip, **about)


def _drop_fragment(request: web.Request, response: web.StreamResponse) -> None:
    """A browser carries its URL's fragment over a redirect that has none.

    A native provider puts its token in the fragment of any URL of ours that someone names, and
    several of those lead on to a stranger. Only a GET of a page can have come that way.
    """
    navigating = request.method == "GET" and "text/html" in request.headers.get("Accept", "")
    if navigating and "#" not in response.headers["Location"]:
        response.headers["Location"] += "#"


def _refuse(context: Context, request: web.Request, refusal: Refusal) -> web.Response:
    if refusal.problem != "not_found":
        note_refusal(context, request, refusal)
    if SPELLING in request:
        response = request[SPELLING](refusal)
    elif wants_json(request):
        response = oauth_json(refusal)
    else:
        response = _error_page(context, request, refusal)
    response.headers.update(refusal.headers)
    return response


def _error_page(context: Context, request: web.Request, refusal: Refusal) -> web.Response:
    return context.pages.render(
        request,
        "error.html",
        status=refusal.status,
        locales=request.get(LOCALES, ""),
        problem=refusal.problem,
        detail=None if refusal.problem in _SELF_EXPLAINING else refusal.detail,
        retry_after=refusal.retry_after,
    )


def as_refusal(error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case StoreUnavailable():
            logger.error("the store is unavailable: %s", error)
            return unavailable("the broker's store is unavailable; try again shortly")
        case MailError():
            logger.error("mail could not be sent: %s", error)
            return unavailable("the mail could not be sent; try again shortly", "mail_unavailable")
        case web.HTTPNotFound():
            return Refusal("not_found", "there is nothing at this address", status=404)
        case web.HTTPClientError():
            return Refusal("bad_request", error.reason.lower(), status=error.status)
        case _:
            logger.error("a request failed", exc_info=error)
            return Refusal("internal", "the broker failed", status=500, code="server_error")
