"""The device flow (RFC 8628): its records, and the device's polls of /token."""

import secrets
from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec.structs import replace

from broker.keys import Table, new_secret, same_secret
from broker.login import read_code
from broker.oidc.clients.credentials import Call
from broker.oidc.grants.records import Grant, GrantRecords
from broker.oidc.grants.tokens import ClientTokens
from broker.oidc.grants.validity import Validity
from broker.oidc.refusals import invalid_grant
from broker.web import Context, Refusal, required

GRANT_TYPE = "urn:ietf:params:oauth:grant-type:device_code"
INTERVAL = 5

# No vowels, so no words, and no digits to mistake for letters. Ten of them hold 43 bits.
_ALPHABET = "BCDFGHJKLMNPQRSTVWXZ"
_LENGTH = 10
# Twice the pace that we ask for, so that a device whose timer is a little fast goes unscolded.
_MAX_POLLS, _POLL_WINDOW = 6, 3 * INTERVAL
_KEPT_AFTER_EXPIRY = 600
_UNKNOWN = "the device code is unknown or used"


class DeviceFlow(msgspec.Struct, frozen=True):
    device_code: str
    """It begins with the user code, so that both lead to this one record."""
    client_id: str
    scopes: frozenset[str]
    algorithm: str
    ip: str
    agent: str
    """What the program calls itself. Anyone can write anything here."""
    started_at: float
    grant: Grant | None = None
    denied: bool = False

    @property
    def user_code(self) -> str:
        return f"{self.device_code[: _LENGTH // 2]}-{self.device_code[_LENGTH // 2 : _LENGTH]}"


def new_device_code() -> str:
    return "".join(secrets.choice(_ALPHABET) for _ in range(_LENGTH)) + new_secret()


class FlowEnded(Refusal):
    def __init__(self) -> None:
        super().__init__("login_expired", "the device's request was answered or has expired")


class DeviceFlows:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = Table(context.store, context.secrets, "device", DeviceFlow)

    async def add(self, flow: DeviceFlow) -> None:
        await self._table.put(self._id(flow.device_code), flow, self._ttl(flow))

    async def undecided(self, typed: str) -> DeviceFlow | None:
        """The flow of a user code, however it is cased and punctuated. Limit the guesses."""
        code = read_code(typed).upper()
        flow = await self._table.get(self._id(code)) if len(code) == _LENGTH else None
        return flow if flow and self._is_undecided(flow) else None

    async def of_device(self, device_code: str) -> DeviceFlow | None:
        flow = await self._table.get(self._id(device_code))
        return flow if flow and same_secret(device_code, flow.device_code) else None

    async def decide(self, flow: DeviceFlow, grant: Grant | None) -> None:
        """Without a grant it is denied. Only the first decision counts."""

        def decided(flow: DeviceFlow) -> DeviceFlow:
            if not self._is_undecided(flow):
                raise FlowEnded
            return replace(flow, grant=grant, denied=grant is None)

        if await self._table.update(self._id(flow.device_code), decided, self._ttl) is None:
            raise FlowEnded

    async def spend(self, flow: DeviceFlow) -> bool:
        return await self._table.take(self._id(flow.device_code)) is not None

    async def is_hasty(self, flow: DeviceFlow) -> bool:
        """Count a poll."""
        key = f"device-polls:{self._id(flow.device_code)}"
        return (await self._context.store.count(key, _POLL_WINDOW)).value > _MAX_POLLS

    def remaining(self, flow: DeviceFlow) -> float:
        return flow.started_at + self._context.settings.session_ttl - self._context.clock()

    def _is_undecided(self, flow: DeviceFlow) -> bool:
        return self.remaining(flow) > 0 and flow.grant is None and not flow.denied

    def _ttl(self, flow: DeviceFlow) -> float:
        return self.remaining(flow) + _KEPT_AFTER_EXPIRY

    def _id(self, code: str) -> str:
        # A plain hash of so short a code could be undone by whoever reads the store.
        return self._context.secrets.digest("user code", code[:_LENGTH])


@dataclass(frozen=True, slots=True)
class DeviceCode:
    _context: Context
    _flows: DeviceFlows
    _records: GrantRecords
    _validity: Validity
    _tokens: ClientTokens

    async def exchange(self, call: Call) -> dict[str, Any]:
        flow = await self._flows.of_device(required(call.params, "device_code"))
        if flow is None:
            raise invalid_grant(_UNKNOWN)
        await call.check_is_from(flow.client_id)
        if flow.denied:
            raise _no_tokens("access_denied", "the person denied the request")
        if self._flows.remaining(flow) <= 0:
            raise _no_tokens("expired_token", "the device code has expired")
        if flow.grant:
            return await self._collect(flow, flow.grant)
        if await self._flows.is_hasty(flow):
            raise _no_tokens("slow_down", f"poll at most once in {INTERVAL} seconds")
        # Not a refusal: waiting is no event for the audit log.
        return {"error": "authorization_pending", "error_description": "nobody has decided yet"}

    async def _collect(self, flow: DeviceFlow, grant: Grant) -> dict[str, Any]:
        """What the tokens name is stored first, so that a failing store loses no approval."""
        await self._validity.check(grant)
        app = await self._tokens.begin_app(grant)
        redeemed = replace(grant, redeemed_at=self._context.clock())
        code = "" if app else await self._records.add(redeemed)
        if not await self._flows.spend(flow):
            await self._tokens.end_app(grant, app.id if app else None, "unclaimed")
            raise invalid_grant(_UNKNOWN)
        return self._tokens.for_app(grant, app) if app else self._tokens.for_code(grant, code)


def _no_tokens(code: str, detail: str) -> Refusal:
    return Refusal(code, detail, code=code)
