"""Sending the result of an authorization request to the site."""

from aiohttp import web

from broker.oidc.authorization.return_path import ReturnPath
from broker.oidc.refusals import SiteError
from broker.web import (
    Context,
    json_reply,
    note_refusal,
    oauth_description,
    redirect,
    wants_json,
    with_fragment,
    with_query,
)


class Answers:
    def __init__(self, context: Context) -> None:
        self._context = context

    def send(self, request: web.Request, path: ReturnPath, result: dict[str, str]) -> web.Response:
        if wants_json(request):
            return json_reply(result | {"state": path.state or ""})
        state = {} if path.state is None else {"state": path.state}
        # `iss` lets a site with several providers tell who answered (RFC 9207).
        fields = result | state | {"iss": self._context.settings.public_url}
        url = path.client.redirect_uri
        if path.mode == "form_post":
            return self._context.pages.render(
                request,
                "forward.html",
                locales=path.locales,
                title=path.client.title,
                action=url,
                fields=fields,
            )
        return redirect((with_query if path.mode == "query" else with_fragment)(url, fields))

    def error(self, request: web.Request, path: ReturnPath, error: SiteError) -> web.Response:
        """Tell the site, or raise the error again if it is to be shown here."""
        # Anyone can declare a client, and would have us redirect unasked (RFC 9700, 4.11.2).
        too_soon = path.client.declared_name is not None and error.code != "access_denied"
        if wants_json(request) or too_soon or not path.takes_errors:
            raise error
        note_refusal(self._context, request, error)
        result = {"error": error.code, "error_description": oauth_description(error)}
        return self.send(request, path, result)
