"""The end of a login: the proof goes back to the door that asked for it."""

from collections.abc import Awaitable, Callable

from aiohttp import web
from msgspec.structs import replace

from broker.login.limits import Limits
from broker.login.pending.records import Login, PendingLogins, check_link_unspent, login_expired
from broker.login.proof import BY_MAIL, Door, Errand, Proof, Release
from broker.login.sessions import Sessions
from broker.login.standing import Standing
from broker.telemetry import audit
from broker.web import Context, redirect

AfterProof = Callable[[web.Request, Login, Proof], Awaitable[web.Response | None]]
"""Hears of a new proof in the browser that started. If it returns a page, the login waits."""


class Completion:
    def __init__(
        self,
        context: Context,
        pending: PendingLogins,
        standing: Standing,
        sessions: Sessions,
        limits: Limits,
    ) -> None:
        self._context = context
        self._pending = pending
        self._standing = standing
        self._sessions = sessions
        self._limits = limits
        self.doors: dict[str, Door] = {}
        self.after_proof: AfterProof | None = None

    async def finish(self, request: web.Request, login: Login, proof: Proof) -> web.Response:
        """Spend the login on this proof. Only the browser that started gets a session."""
        is_new, here = proof.generation is None, self._pending.started_here(request, login)
        proof = await self._accept(proof)
        if here and is_new and self.after_proof:
            detour = await self.after_proof(request, login, proof)
            if detour is not None:
                return detour
        release = await self._prepare(request, login.errand, proof)
        session = None
        if here:
            chosen = login.typed_here
            session = await self._sessions.prepare(request, proof, login.errand, chosen=chosen)
        spent = await self._pending.spend(login)
        self._record(request, proof)
        response = release()
        await self._limits.release(login.usage, spent.slots)
        if here:
            self._pending.untie(request, response, login)
        if session:
            self._sessions.attach(response, session)
        return response

    async def finish_at_once(
        self, request: web.Request, errand: Errand, proof: Proof
    ) -> web.Response:
        """For a proof that one step on our own page made, so that no login had to wait for it."""
        proof = await self._accept(proof)
        release = await self._prepare(request, errand, proof)
        session = await self._sessions.prepare(request, proof, errand, chosen=True)
        self._record(request, proof)
        response = release()
        if session:
            self._sessions.attach(response, session)
        return response

    async def finish_elsewhere(
        self, request: web.Request, login: Login, proof: Proof, link: str
    ) -> web.Response:
        """Spend one link only: no session starts, and the first browser can still finish."""

        def spend_link(login: Login) -> Login:
            check_link_unspent(login, link)
            return replace(login, spent_links=(*login.spent_links, link))

        proof = await self._accept(proof)
        release = await self._prepare(request, login.errand, proof)
        await self._pending.change(login, spend_link)
        self._record(request, proof)
        await self._limits.release(login.usage)
        return release()

    async def finish_afresh(
        self, request: web.Request, login: Login, proof: Proof, url: str
    ) -> web.Response:
        """Spend the login on a session in this browser, for the site at `url` to start over."""
        proof = await self._accept(proof)
        session = await self._sessions.prepare(request, proof, login.errand, chosen=True)
        spent = await self._pending.spend(login)
        self._record(request, proof)
        await self._limits.release(login.usage, spent.slots)
        response = redirect(url)
        self._pending.untie(request, response, login)
        if session:
            self._sessions.attach(response, session)
        return response

    async def abandon(self, request: web.Request, login: Login, *, restart: bool) -> web.Response:
        door, data = self.doors[login.errand.door], login.errand.data
        await self._pending.spend(login)
        response = await (door.restart if restart else door.cancel)(request, data)
        self._pending.untie(request, response, login)
        return response

    async def _prepare(self, request: web.Request, errand: Errand, proof: Proof) -> Release:
        return await self.doors[errand.door].prepare(request, proof, errand.data)

    async def _accept(self, proof: Proof) -> Proof:
        # The settings may have changed since the login began.
        if not self._standing.admits(proof):
            raise login_expired()
        if proof.generation is None:
            return await self._standing.accept(proof)
        # Accepted a moment ago. A new stamp would carry it past a revocation.
        if not await self._standing.holds(proof, self._context.clock()):
            raise login_expired()
        return proof

    def _record(self, request: web.Request, proof: Proof) -> None:
        note_proof(self._context, request, proof)
        if proof.method == BY_MAIL and proof.address not in self._context.settings.uncounted_emails:
            self._context.metrics.auth_email_completed.inc()


def note_proof(context: Context, request: web.Request, proof: Proof) -> None:
    """Audit and count a proof, whether a login made it or a door's own mail."""
    ip = context.host.client_ip(request)
    audit("proof", address=proof.address, method=proof.method, ip=ip)
    if proof.address not in context.settings.uncounted_emails:
        context.metrics.proofs.labels(proof.method).inc()
