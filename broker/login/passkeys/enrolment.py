"""Adding a passkey, for someone whom a mail or a provider has just proven."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from aiohttp import web

from broker.login import libraries
from broker.login.limits import Limits, Usage
from broker.login.passkeys.browsers import KnownBrowsers, device_name
from broker.login.passkeys.ceremonies import Ceremonies, NotVerified, read_creation
from broker.login.passkeys.challenges import Challenges
from broker.login.passkeys.records import MAX_PASSKEYS, Passkey, Passkeys, TooManyPasskeys
from broker.login.proof import BY_MAIL, BY_PASSKEY, Person
from broker.login.standing import Standing
from broker.mail import Mailer, MailError
from broker.telemetry import audit
from broker.web import Context, Params, Refusal, forged

logger = logging.getLogger(__name__)

FRESH_SECONDS = 600


class NotEnrolled(Refusal):
    """The person can try again or go on without; `Enrolment.page` says why."""


@dataclass(frozen=True, slots=True)
class Enrolment:
    context: Context
    passkeys: Passkeys
    ceremonies: Ceremonies
    challenges: Challenges
    browsers: KnownBrowsers
    standing: Standing
    limits: Limits
    mailer: Mailer

    def is_open_to(self, address: str) -> bool:
        return self.context.settings.passkeys and self.standing.allows(address, BY_PASSKEY)

    def is_fresh(self, person: Person) -> bool:
        """A passkey cannot vouch for another, or it would never need the mailbox again."""
        proof = person.proof
        proven_at = proof.time if proof.method == BY_MAIL else person.since
        return proof.method != BY_PASSKEY and self.context.clock() - proven_at < FRESH_SECONDS

    async def page(
        self,
        request: web.Request,
        address: str,
        action: str,
        fields: Mapping[str, str],
        *,
        refusal: NotEnrolled | None = None,
        locales: str = "",
        reload: str | None = None,
    ) -> web.Response:
        """Its forms post `fields` to `action`: with `credential` for `add`, or without to skip."""
        existing = await self.passkeys.of(address)
        problem = refusal.problem if refusal else None
        challenge = self.challenges.new(enrols=address)
        # One that is due may be replaced by the authenticator that holds it.
        working = [each for each in existing if not self.passkeys.is_due(each)]
        handle = self.passkeys.handle(address)
        response = self.context.pages.render(
            request,
            "passkeys/add.html",
            status=refusal.status if refusal else 200,
            locales=locales,
            address=address,
            action=action,
            fields=fields,
            reload=reload,
            problem="too_many_passkeys" if len(existing) >= MAX_PASSKEYS else problem,
            passkey_fields={**fields, **self.challenges.fields(challenge)},
            passkey_options=self.ceremonies.creation_options(
                challenge.value, address, handle, working
            ),
        )
        self.challenges.tie(request, response, challenge)
        return response

    async def add(
        self, request: web.Request, person: Person, params: Params, locales: str = ""
    ) -> None:
        """Store the form's passkey. Raises NotEnrolled, or another Refusal for a bad request."""
        address, now = person.proof.address, self.context.clock()
        challenge = self.challenges.read(request, params)
        if challenge.enrols != address or not self.is_open_to(address):
            raise forged()
        await libraries.load(libraries.WEBAUTHN)
        created = read_creation(params.get("credential", ""))
        usage = Usage.of(self.context.host.client_ip(request), address)
        await self.limits.admit(usage)
        proof = await self.standing.upheld(person.proof, person.since)
        if not (proof and proof.generation and self.is_fresh(person)):
            raise _proof_ended()
        if not await self.challenges.spend(request, challenge):
            raise _failed("the challenge is used, has expired or is another browser's")
        try:
            key = self.ceremonies.verify_creation(created, challenge.value)
        except NotVerified:
            raise _failed("the new passkey could not be verified") from None
        revocations = proof.generation.revocations
        passkey = Passkey(
            key.id, key.public_key, device_name(request), now, now, revocations, key.sign_count
        )
        await self.limits.release(usage)
        await self._announce_and_store(request, address, passkey, locales)
        # "Sign out everywhere" may have removed all passkeys just before this one was stored.
        if not await self.standing.holds(proof, person.since):
            await self.passkeys.remove(address, [passkey.id])
            raise _proof_ended()

    async def _announce_and_store(
        self, request: web.Request, address: str, passkey: Passkey, locales: str
    ) -> None:
        """The notice goes first: no passkey may exist that the mailbox was not told of."""
        context, ip = self.context, self.context.host.client_ip(request)
        notice = context.pages.mail(
            "passkeys/notice",
            address,
            context.pages.language(request, locales),
            address=address,
            device=passkey.name,
            time=f"{datetime.fromtimestamp(passkey.added_at, UTC):%Y-%m-%d %H:%M} UTC",
            ip=ip,
            link=context.host.url("/account"),
        )
        try:
            if len(await self.passkeys.of(address)) >= MAX_PASSKEYS:
                raise TooManyPasskeys
            await self.mailer.send(notice)
            await self.passkeys.add(address, passkey)
        except TooManyPasskeys:
            detail = f"an address may have {MAX_PASSKEYS} passkeys"
            raise NotEnrolled("too_many_passkeys", detail, status=403) from None
        except MailError as error:
            logger.error("the notice of a new passkey could not be sent: %s", error)
            detail = "the notice could not be sent"
            raise NotEnrolled("mail_unavailable", detail, status=503) from None
        audit("passkey_added", address=address, ip=ip)


def _proof_ended() -> Refusal:
    return Refusal("login_expired", "the address has to be proven again", status=403)


def _failed(detail: str) -> NotEnrolled:
    return NotEnrolled("passkey_failed", detail, status=403)
