"""The end of a login: the proof goes back to the door that asked for it."""

from aiohttp import web

from broker.login.limits import Limits
from broker.login.pending import Login, PendingLogins
from broker.login.proof import BY_MAIL, Door, Proof
from broker.login.sessions import Sessions
from broker.telemetry import audit
from broker.web import Context


class Completion:
    def __init__(
        self, context: Context, pending: PendingLogins, sessions: Sessions, limits: Limits
    ) -> None:
        self._context = context
        self._pending = pending
        self._sessions = sessions
        self._limits = limits
        self.doors: dict[str, Door] = {}

    async def finish(self, request: web.Request, login: Login, proof: Proof) -> web.Response:
        """Spend the login on this proof. Only the browser that started gets a session."""
        errand, here = login.errand, self._pending.started_here(request, login)
        release = await self.doors[errand.door].prepare(request, proof, errand.data)
        audience = errand.audience if login.typed_here else None
        session = await self._sessions.prepare(request, proof, audience) if here else None
        spent = await self._pending.spend(login)
        self.record(request, proof)
        response = release()
        await self._limits.release(login.usage, max(1, len(spent.links)))
        if here:
            self._pending.untie(response, login)
        if session:
            self._sessions.attach(response, session)
        return response

    def record(self, request: web.Request, proof: Proof) -> None:
        metrics, ip = self._context.metrics, str(self._context.site.client_ip(request))
        audit("proof", address=proof.address, method=proof.method, ip=ip)
        if proof.address not in self._context.settings.uncounted_emails:
            metrics.proofs.labels(proof.method).inc()
            if proof.method == BY_MAIL:
                metrics.auth_email_completed.inc()

    async def abandon(self, request: web.Request, login: Login, *, restart: bool) -> web.Response:
        door, data = self.doors[login.errand.door], login.errand.data
        await self._pending.spend(login)
        response = await (door.restart if restart else door.cancel)(request, data)
        self._pending.untie(response, login)
        return response
