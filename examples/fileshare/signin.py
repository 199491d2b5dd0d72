"""Signing in: OpenID Connect's code flow with PKCE. The broker needs no registration."""

import base64
import hashlib
import secrets
from contextlib import suppress
from typing import Any

import aiohttp
import jwt
from aiohttp import web
from yarl import URL

from examples.fileshare.site import Problem, Site, form_field
from examples.fileshare.tokens import home_of

_LOGIN_SECONDS = 900
_SESSION_SECONDS = 12 * 3600
_CLOCK_SKEW = 60
_STARTER_FILES = {
    "Packing list.txt": b"Passport\nSunscreen\nMacaroons\n",
    "Route.txt": b"Paris, Nancy, Saint-Jean-de-Luz\n",
}


class SignIn:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._callback = f"{site.origin}/callback"

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._welcome),
            web.post("/login", self._begin),
            web.get("/callback", self._finish),
            web.post("/logout", self._end),
        ]

    def address(self, request: web.Request) -> str | None:
        """Who is signed in."""
        return self._site.recall(request, "session").get("address")

    async def prove(self, id_token: str, nonce: str | None = None) -> str:
        """The address in an id_token that the broker made for us. Its folder exists afterwards."""
        keys = await self._ask("GET", await self._endpoint("jwks_uri"))
        try:
            key = jwt.PyJWKSet.from_dict(keys)[jwt.get_unverified_header(id_token)["kid"]]
            claims = jwt.decode(
                id_token,
                key,
                ["RS256", "EdDSA"],
                audience=self._site.origin,
                issuer=self._site.broker,
                leeway=_CLOCK_SKEW,
                options={"require": ["exp", "email"]},
            )
        except (jwt.PyJWTError, KeyError, UnicodeError):
            raise _failed("The id_token is expired, or not meant for this site.", 401) from None
        if nonce is not None and claims.get("nonce") != nonce:
            raise _failed("The id_token belongs to another sign-in.", 401)
        address: str = claims["email"]
        await self._furnish(address)
        return address

    async def _welcome(self, request: web.Request) -> web.Response:
        site = self._site
        # Cookies and the callback belong to one name for this machine.
        if site.origin.startswith("http://localhost") and request.host.startswith("127.0.0.1"):
            return site.redirect(site.origin)
        return site.redirect("/files/") if self.address(request) else site.page("welcome.html")

    async def _begin(self, request: web.Request) -> web.Response:
        self._site.check_own_form(request)
        state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest())
        url = URL(await self._endpoint("authorization_endpoint")).update_query(
            client_id=self._site.origin,
            redirect_uri=self._callback,
            response_type="code",
            scope="openid email",
            login_hint=(await form_field(request, "email")).strip()[:320],
            state=state,
            nonce=nonce,
            code_challenge=challenge.decode().rstrip("="),
            code_challenge_method="S256",
        )
        response = self._site.redirect(str(url))
        # A cookie for each attempt, so that two tabs can both finish.
        name = f"login-{state}"
        self._site.remember(response, name, _LOGIN_SECONDS, nonce=nonce, verifier=verifier)
        return response

    async def _finish(self, request: web.Request) -> web.Response:
        name = f"login-{request.query.get('state', '')}"
        if not (begun := self._site.recall(request, name)):
            if self.address(request):  # The Back button leads here after a sign-in.
                return self._site.redirect("/files/")
            raise _failed("This sign-in has expired, or it began in another browser.")
        if "code" not in request.query:
            raise _failed("The sign-in was cancelled, or the address was not accepted.")
        form = {
            "grant_type": "authorization_code",
            "code": request.query["code"],
            "client_id": self._site.origin,
            "redirect_uri": self._callback,
            "code_verifier": begun["verifier"],
        }
        tokens = await self._ask("POST", await self._endpoint("token_endpoint"), form)
        if "id_token" not in tokens:
            raise _failed("This sign-in was used already, or took too long.")
        address = await self.prove(tokens["id_token"], begun["nonce"])
        response = self._site.redirect("/files/")
        self._site.forget(response, name)
        self._site.remember(response, "session", _SESSION_SECONDS, address=address)
        return response

    async def _end(self, request: web.Request) -> web.Response:
        self._site.check_own_form(request)
        response = self._site.redirect("/")
        self._site.forget(response, "session")
        self._site.forget(response, "broker")
        return response

    async def _endpoint(self, name: str) -> str:
        discovery = await self._ask("GET", f"{self._site.broker}/.well-known/openid-configuration")
        if discovery.get("issuer") != self._site.broker:
            raise _failed(f"{self._site.broker} is not the broker's public URL.", 502)
        return str(discovery[name])

    async def _ask(self, method: str, url: str, form: dict[str, str] | None = None) -> Any:
        with suppress(aiohttp.ClientError, TimeoutError, ValueError):
            async with self._site.http.request(method, url, data=form) as response:
                if response.status < 500:
                    return await response.json()
        raise _failed("The broker is not answering. Try again in a moment.", 503)

    async def _furnish(self, address: str) -> None:
        """A newcomer gets something to share."""
        storage, home = self._site.storage, home_of(address)
        with suppress(FileExistsError):
            await storage.make_folder(home)
            await storage.make_folder(home / "Holiday")
            for name, content in _STARTER_FILES.items():
                await storage.write(home / "Holiday" / name, content, replace=False)


def _failed(detail: str, status: int = 400) -> Problem:
    return Problem(status, "You are not signed in", detail, "Sign in")
