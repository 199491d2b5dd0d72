"""Behind an invitation's link: find out who is there, then let them decide.

Having the link proves nothing. The holder has the user URL, and scanners open links in mail.
"""

import msgspec
from aiohttp import web

from broker.discharge import paths
from broker.discharge.consent.decisions import Decisions
from broker.discharge.consent.pages import ConsentPages, Place, Visit
from broker.discharge.consent.return_to import destination
from broker.login import (
    BY_MAIL,
    AddressRefused,
    Code,
    FormProofs,
    Logins,
    Person,
    Proof,
    Release,
    WrongCode,
    note_proof,
)
from broker.mail import MailError
from broker.store import StoreUnavailable
from broker.web import (
    Context,
    Params,
    Refusal,
    bad_request,
    forged,
    note_refusal,
    read_params,
    redirect,
    with_query,
)


class Consent:
    """Also the login engine's Door for discharges."""

    def __init__(self, context: Context, logins: Logins, decisions: Decisions) -> None:
        self._context = context
        self._logins = logins
        self._decisions = decisions
        self._form_proofs = FormProofs(context, logins.sessions)
        self._pages = ConsentPages(context, logins, self._form_proofs)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get(paths.CONSENT + "{link}", self._opened),
            web.post(paths.CONSENT + "{link}", self._posted),
            web.get(paths.CHECK_MAIL, self._pages.check_mail),
        ]

    async def prepare(self, request: web.Request, proof: Proof, data: bytes) -> Release:
        visit, person = await self._resume(request, data), Person(proof, self._context.clock())
        # Only now, after the proof, does the ticket's address come into it.
        if await self._decisions.may_decide(visit.turn, person):
            return lambda: self._pages.consent(visit, person, from_session=False)
        return lambda: self._mismatch(visit)

    async def restart(self, request: web.Request, data: bytes) -> web.Response:
        return self._pages.address(await self._resume(request, data))

    async def cancel(self, request: web.Request, data: bytes) -> web.Response:
        visit = await self._resume(request, data)
        if visit.turn.invitation.address:
            # A mailed link decides nothing, not even by giving up.
            return redirect(with_query(self._pages.url(visit), visit.fields))
        with self._pages.explaining(request):
            return self._pages.last(visit, await self._decisions.deny(request, visit.turn, None))

    async def _opened(self, request: web.Request) -> web.Response:
        params = await read_params(request)
        visit = await self._visit(request, request.match_info["link"], params.get("return_to", ""))
        if session := await self._logins.sessions.current(request):
            person = Person(session.proof, session.started_at)
            if await self._decisions.may_decide(visit.turn, person):
                return self._pages.consent(visit, person, from_session=True)
        if self._mailed_code(visit):
            return self._pages.consent_by_code(visit)
        return self._pages.address(visit, visit.turn.invitation.address or "")

    async def _posted(self, request: web.Request) -> web.Response:
        self._context.host.check_own_form(request)
        params = await read_params(request)
        visit = await self._visit(request, request.match_info["link"], params.get("return_to", ""))
        match params.get("decision"):
            case None:
                return await self._address_typed(visit, params.get("email", ""))
            case "switch":
                return self._pages.address(visit)
            case "approve" | "deny":
                pressed = self._pressed_with_proof if "pass" in params else self._pressed_with_code
                with self._pages.explaining(request):
                    return await pressed(visit, params)
        raise bad_request("decision must be approve, deny or switch")

    async def _address_typed(self, visit: Visit, typed: str) -> web.Response:
        try:
            return await self._logins.start(visit.request, self._pages.errand(visit), typed)
        except AddressRefused as refused:
            note_refusal(self._context, visit.request, refused)
            return self._pages.address(visit, typed, refused.problem)

    async def _pressed_with_proof(self, visit: Visit, params: Params) -> web.Response:
        person = await self._form_proofs.redeem(visit.request, visit.link, params["pass"])
        return await self._decide(visit, params, person)

    async def _pressed_with_code(self, visit: Visit, params: Params) -> web.Response:
        if (mailed := self._mailed_code(visit)) is None:
            raise forged()
        # A scanner that only presses the button must not use the guesses up.
        if "code" not in params:
            return self._wrong_code(visit, params, "wrong_code")
        code, address = mailed
        try:
            await self._logins.codes.check(code, address, params["code"])
        except WrongCode as wrong:
            return self._wrong_code(visit, params, wrong.problem)
        now = self._context.clock()
        proof = Proof(address, BY_MAIL, now, address)
        note_proof(self._context, visit.request, proof)
        try:
            person = Person(await self._logins.standing.accept(proof), now)
            return await self._decide(visit, params, person)
        except (StoreUnavailable, MailError, Refusal):
            await self._logins.codes.refund(code)
            raise

    async def _decide(self, visit: Visit, params: Params, person: Person) -> web.Response:
        request, turn = visit.request, visit.turn
        if not await self._decisions.may_decide(turn, person):
            # The proof grew too old, or was revoked, while the page was open.
            return self._pages.address(visit, person.proof.address)
        if params["decision"] == "approve":
            flow = await self._decisions.approve(request, turn, person, remember=_ticked(params))
        else:
            flow = await self._decisions.deny(request, turn, person)
        return self._pages.last(visit, flow)

    def _wrong_code(self, visit: Visit, params: Params, problem: str) -> web.Response:
        refusal = Refusal(problem, "the code was not accepted", status=403)
        note_refusal(self._context, visit.request, refusal)
        return self._pages.consent_by_code(visit, problem, ticked=_ticked(params))

    def _mailed_code(self, visit: Visit) -> tuple[Code, str] | None:
        """The invitation's code and address, unless only a provider may prove that address."""
        code, address = visit.turn.invitation.code, visit.turn.invitation.address
        return (code, address) if code and address and self._logins.may_mail(address) else None

    def _mismatch(self, visit: Visit) -> web.Response:
        refusal = Refusal("mismatch", "the proven address does not fit the ticket", status=403)
        note_refusal(self._context, visit.request, refusal)
        response = self._pages.address(visit, problem=refusal.problem)
        response.set_status(refusal.status)
        return response

    async def _resume(self, request: web.Request, data: bytes) -> Visit:
        place = msgspec.msgpack.decode(data, type=Place)
        return await self._visit(request, place.link, place.return_to)

    async def _visit(self, request: web.Request, link: str, return_to: str) -> Visit:
        with self._pages.explaining(request):
            turn = await self._decisions.turn(link)
        return Visit(request, turn, destination(return_to, turn.ticket.service))


def _ticked(params: Params) -> bool:
    return params.get("remember") in ("on", "1", "true", "yes")
