"""The device flow's two ends (RFC 8628): a device asks for a code, and a person types it."""

from dataclasses import dataclass
from datetime import UTC, datetime

from aiohttp import web

from broker.access import Apps
from broker.login import AddressRefused, Errand, Logins, Person, Proof, Release, Usage
from broker.login.limits import RateLimited
from broker.oidc.authorization.pages import ConsentPages, Form, Question
from broker.oidc.authorization.request import signing_algorithm
from broker.oidc.clients.credentials import Calls
from broker.oidc.grants.device_code import (
    INTERVAL,
    DeviceFlow,
    DeviceFlows,
    FlowEnded,
    new_device_code,
)
from broker.oidc.grants.records import OFFLINE, Grant, known_scopes
from broker.oidc.grants.validity import Validity
from broker.oidc.refusals import invalid_client
from broker.telemetry import audit
from broker.web import Context, Params, Refusal, json_reply, note_refusal, read_params, with_query

DEVICE_DOOR = "device"
WRONG_CODES, WRONG_CODES_WINDOW = 10, 900

_MAX_AGENT = 120


@dataclass(frozen=True, slots=True)
class DeviceAuthorization:
    _context: Context
    _logins: Logins
    _calls: Calls
    _flows: DeviceFlows

    async def handle(self, request: web.Request) -> web.Response:
        context, call = self._context, await self._calls.read(request)
        service = await call.service()
        if service is None:
            raise invalid_client("client_id must be the name of a service with device = true")
        if not service.device:
            detail = f"the service {service.name} does not have device = true"
            raise Refusal("invalid_client", detail, code="unauthorized_client")
        ip = context.host.client_ip(request)
        await self._logins.limits.admit(Usage.of(ip))
        agent = request.headers.get("User-Agent", "")[:_MAX_AGENT]
        flow = DeviceFlow(
            device_code=new_device_code(),
            client_id=service.name,
            scopes=known_scopes(call.params.get("scope", ""), service),
            algorithm=signing_algorithm(call.params, context.settings),
            ip=ip,
            agent="".join(filter(str.isprintable, agent)),
            started_at=context.clock(),
        )
        await self._flows.add(flow)
        url = context.host.url("/device")
        codes = {
            "device_code": flow.device_code,
            "user_code": flow.user_code,
            "verification_uri": url,
            "verification_uri_complete": with_query(url, {"user_code": flow.user_code}),
            "expires_in": context.settings.session_ttl,
            "interval": INTERVAL,
        }
        return json_reply(codes)


@dataclass(frozen=True, slots=True)
class DeviceVerification:
    """Also the login engine's Door for devices."""

    _context: Context
    _logins: Logins
    _flows: DeviceFlows
    _validity: Validity
    _apps: Apps
    _pages: ConsentPages

    async def opened(self, request: web.Request) -> web.Response:
        """A link only fills in the form, so no other site can use up a visitor's guesses."""
        return self._ask_code(request, (await read_params(request)).get("user_code", ""))

    async def posted(self, request: web.Request) -> web.Response:
        self._context.host.check_own_form(request)
        params = await read_params(request)
        flow = await self._guess(request, params.get("user_code", ""))
        if flow is None:
            note_refusal(self._context, request, Refusal("wrong_code", "no device has this code"))
            return self._ask_code(request, params.get("user_code", ""), wrong=True)
        if params.get("decision") in ("approve", "deny"):
            return await self._decided(request, flow, params)
        if "email" in params:
            return await self._start(request, flow, params["email"])
        session = None if "decision" in params else await self._logins.sessions.current(request)
        if session and self._may_stay(flow, session.person):
            return self._offer(request, flow, session.person, from_session=True)
        return self._ask_address(request, flow)

    async def prepare(self, request: web.Request, proof: Proof, data: bytes) -> Release:
        flow, person = await self._resume(data), Person(proof, self._context.clock())
        return lambda: self._offer(request, flow, person, from_session=False)

    async def restart(self, request: web.Request, data: bytes) -> web.Response:
        return self._ask_address(request, await self._resume(data))

    async def cancel(self, request: web.Request, data: bytes) -> web.Response:
        return await self._conclude(request, await self._resume(data), None)

    async def _guess(self, request: web.Request, typed: str) -> DeviceFlow | None:
        """A guess is counted before it is judged, so racing guesses cannot get past the cap."""
        context = self._context
        network = Usage.of(context.host.client_ip(request)).network
        key = f"user-codes:{context.secrets.digest('user code guesses', network)}"
        guesses = await context.store.count(key, WRONG_CODES_WINDOW)
        if guesses.value > WRONG_CODES:
            raise RateLimited(guesses.expires_in)
        if flow := await self._undecided(typed):
            await context.store.count(key, WRONG_CODES_WINDOW, step=-1)
        return flow

    async def _resume(self, data: bytes) -> DeviceFlow:
        if flow := await self._undecided(data.decode()):
            return flow
        raise FlowEnded

    async def _undecided(self, user_code: str) -> DeviceFlow | None:
        flow = await self._flows.undecided(user_code)
        service = self._context.settings.services.get(flow.client_id) if flow else None
        return flow if service and service.device else None

    async def _start(self, request: web.Request, flow: DeviceFlow, typed: str) -> web.Response:
        try:
            return await self._logins.start(request, self._errand(flow), typed)
        except AddressRefused as refused:
            note_refusal(self._context, request, refused)
            return self._ask_address(request, flow, typed, refused.problem)

    def _offer(
        self, request: web.Request, flow: DeviceFlow, person: Person, *, from_session: bool
    ) -> web.Response:
        form, address = self._form(flow), person.proof.address
        if service := self._validity.closed_to(address, flow.client_id, ""):
            return self._pages.not_allowed(request, form, service, address)
        question = Question(
            subject=_subject(flow),
            title=self._title(flow),
            user_code=flow.user_code,
            ip=flow.ip,
            agent=flow.agent,
            time=f"{datetime.fromtimestamp(flow.started_at, UTC):%Y-%m-%d %H:%M} UTC",
            stays_days=self._apps.days(flow.client_id, None) if OFFLINE in flow.scopes else 0,
        )
        return self._pages.ask(request, form, question, person, from_session=from_session)

    async def _decided(
        self, request: web.Request, flow: DeviceFlow, params: Params
    ) -> web.Response:
        person = await self._pages.who_answered(request, params, _subject(flow))
        if person is None:
            return self._ask_address(request, flow)
        if params["decision"] == "deny":
            return await self._conclude(request, flow, None)
        if service := self._validity.closed_to(person.proof.address, flow.client_id, ""):
            return self._pages.not_allowed(request, self._form(flow), service, person.proof.address)
        grant = Grant(
            client_id=flow.client_id,
            redirect_uri="",
            proof=person.proof,
            granted_at=self._context.clock(),
            with_profile="profile" in flow.scopes,
            nonce=None,
            code_challenge=None,
            algorithm=flow.algorithm,
            with_groups="groups" in flow.scopes,
            offline=OFFLINE in flow.scopes,
            proven_at=person.since,
        )
        return await self._conclude(request, flow, grant)

    async def _conclude(
        self, request: web.Request, flow: DeviceFlow, grant: Grant | None
    ) -> web.Response:
        await self._flows.decide(flow, grant)
        if grant:
            audit("app_approved", address=grant.proof.address, client=flow.client_id, ip=flow.ip)
        page = self._context.pages.render(request, "apps/device_done.html", approved=bool(grant))
        return self._pages.close(page, _subject(flow))

    def _may_stay(self, flow: DeviceFlow, person: Person) -> bool:
        return OFFLINE not in flow.scopes or self._apps.may_begin(person, flow.client_id, None)

    def _ask_code(self, request: web.Request, typed: str, *, wrong: bool = False) -> web.Response:
        return self._context.pages.render(
            request,
            "apps/device_code.html",
            status=400 if wrong else 200,
            action=self._context.host.url("/device"),
            user_code=typed[:32],
            wrong=wrong,
        )

    def _ask_address(
        self, request: web.Request, flow: DeviceFlow, email: str = "", problem: str | None = None
    ) -> web.Response:
        form = self._form(flow)
        return self._logins.address_page(
            request, self._errand(flow), form.action, form.fields, email=email, problem=problem
        )

    def _errand(self, flow: DeviceFlow) -> Errand:
        return Errand(door=DEVICE_DOOR, data=flow.user_code.encode(), title=self._title(flow))

    def _form(self, flow: DeviceFlow) -> Form:
        return Form(self._context.host.url("/device"), {"user_code": flow.user_code})

    def _title(self, flow: DeviceFlow) -> str:
        return self._context.settings.services[flow.client_id].title


def _subject(flow: DeviceFlow) -> str:
    return f"device {flow.user_code}"
