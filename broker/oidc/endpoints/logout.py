"""/logout: ending the browser session (OpenID Connect RP-Initiated Logout)."""

from typing import Any

from aiohttp import web

from broker.keys import SigningKeys
from broker.login import Session, Sessions
from broker.oidc.clients.redirects import MAX_VALUE, checked_origin, is_origin_of, normal_url
from broker.oidc.refusals import site_refused
from broker.web import Context, Params, read_params, redirect, refuse_prefetch, with_query

_CARRIED = ("id_token_hint", "client_id", "post_logout_redirect_uri", "state", "ui_locales")


class Logout:
    def __init__(self, context: Context, sessions: Sessions, keys: SigningKeys) -> None:
        self._context = context
        self._sessions = sessions
        self._keys = keys
        self._url = context.host.url("/logout")

    async def handle(self, request: web.Request) -> web.Response:
        refuse_prefetch(request)
        params = await read_params(request)
        hint = self._keys.verify(params.get("id_token_hint", ""))
        response = self._farewell(request, params, _client_id(params, hint))
        session = await self._sessions.held(request)
        if session is None:
            if self._cookie_may_be_withheld(request):
                return redirect(with_query(self._url, _carried(params)))
            # One that has outlived today's lifetimes would come back with longer ones.
            await self._sessions.end(request, response)
            return response
        if "form_token" in params:
            self._sessions.check_form(request, session, params)
        elif not _came_from(hint, session):
            return self._ask(request, params, session)
        await self._sessions.end(request, response)
        return response

    def _cookie_may_be_withheld(self, request: web.Request) -> bool:
        """Without HTTPS the session cookie is Lax: a site's GET carries it, but not its POST."""
        return request.method == "POST" and self._url.startswith("http:")

    def _ask(self, request: web.Request, params: Params, session: Session) -> web.Response:
        return self._context.pages.render(
            request,
            "logout.html",
            locales=params.get("ui_locales", ""),
            address=session.proof.address,
            action=self._url,
            fields=_carried(params) | {"form_token": session.form_token},
        )

    def _farewell(self, request: web.Request, params: Params, client_id: str) -> web.Response:
        """A redirect to a place of the client's own. Any other is at most offered as a link."""
        url = origin = None
        if wanted := params.get("post_logout_redirect_uri"):
            if len(params.get("state", "").encode()) > MAX_VALUE:
                raise site_refused(f"state is over {MAX_VALUE} bytes")
            state = {"state": params["state"]} if "state" in params else {}
            listed = self._listed_uris(client_id)
            if listed is None:
                origin = checked_origin(wanted, "post_logout_redirect_uri")
                url = with_query(normal_url(wanted), state)
                if self._owns(client_id, origin):
                    return redirect(url)
            elif wanted in listed:
                return redirect(with_query(normal_url(wanted), state))
        return self._context.pages.render(
            request,
            "logged_out.html",
            locales=params.get("ui_locales", ""),
            next_url=url,
            next_origin=origin,
        )

    def _listed_uris(self, client_id: str) -> list[str] | None:
        """A service's list binds its origins too, or they would be a way round it."""
        lists = [
            service.post_logout_redirect_uris
            for service in self._context.settings.services.values()
            if service.post_logout_redirect_uris is not None
            and client_id.removesuffix("/") in (service.name, *service.origins)
        ]
        return [uri for each in lists for uri in each] if lists else None

    def _owns(self, client_id: str, origin: str) -> bool:
        settings = self._context.settings
        return is_origin_of(settings, client_id, origin) and settings.allows_origin(origin)


def _carried(params: Params) -> Params:
    return {name: params[name] for name in _CARRIED if name in params}


def _client_id(params: Params, hint: dict[str, Any] | None) -> str:
    if hint is None:
        return params.get("client_id", "")
    if params.get("client_id", hint["aud"]) != hint["aud"]:
        raise site_refused("client_id is not the audience of id_token_hint")
    return str(hint["aud"])


def _came_from(hint: dict[str, Any] | None, session: Session) -> bool:
    """Only a site that got a token from this very session may end it unasked."""
    proof = session.proof
    return hint is not None and (hint["sub"], hint["auth_time"]) == (proof.address, int(proof.time))
