"""Who is asking, and for what. Every way in ends as a macaroon that the same guard checks."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import quote, urlencode

from aiohttp import web

from broker.client import Guard
from broker.macaroons import Activity, DCacheGrant, Verified, clear_dcache
from examples.fileshare.signin import SignIn
from examples.fileshare.site import Problem, Site
from examples.fileshare.tokens import DEFAULT_LIFE, mint_for


@dataclass(frozen=True)
class Access:
    verified: Verified
    grant: DCacheGrant
    path: PurePosixPath
    """The request's path as the holder sees it, without `..`."""
    place: PurePosixPath
    """The same in the storage. The grant allows reading its metadata, and maybe no more."""
    owner: str | None
    """The address of a caller who proved it. A macaroon's holder is never an owner."""
    base: str
    query: str

    def url(self, path: PurePosixPath, *, folder: bool = True) -> str:
        slash = "/" if folder and path.name else ""
        return f"{self.base}{quote(str(path))}{slash}{self.query}"


class Gate:
    def __init__(self, site: Site, sign_in: SignIn) -> None:
        self._site, self._sign_in = site, sign_in
        self._guard = Guard(site.keys.macaroons, clear=self._clear, revoked=site.ledger.any_revoked)

    async def access(self, request: web.Request) -> Access:
        """By a macaroon, by an id_token in its place, or by the browser's session."""
        token = Guard.token(request)
        if token and not _is_jwt(token):
            query = f"?{urlencode({'authz': token})}" if "authz" in request.query else ""
            return await self.admit(request, token, query=query)
        address = await self._sign_in.prove(token) if token else self._session(request)
        own = mint_for(self._site, address, DEFAULT_LIFE)
        return await self.admit(request, own.serialize(), owner=address)

    async def admit(
        self,
        request: web.Request,
        token: str,
        *,
        owner: str | None = None,
        base: str = "/files",
        query: str = "",
    ) -> Access:
        await self._guard.admit(request, token)
        verified, grant = self._guard.granted(request)
        place = grant.authorize(request.match_info.get("path", ""), [Activity.READ_METADATA])
        path = "/" / place.relative_to(grant.root)
        return Access(verified, grant, path, place, owner, base, query)

    def _clear(self, request: web.Request, verified: Verified) -> tuple[Verified, DCacheGrant]:
        return verified, clear_dcache(verified, now=self._site.clock(), ip=request.remote)

    def _session(self, request: web.Request) -> str:
        if not (address := self._sign_in.address(request)):
            raise Problem(401, "You are not signed in", "Sign in, or send a macaroon.", "Sign in")
        if request.method not in ("GET", "HEAD"):
            self._site.check_own_form(request)
        return address


def _is_jwt(token: str) -> bool:
    return token.startswith("ey") and token.count(".") == 2
