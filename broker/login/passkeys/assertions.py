"""Whether a passkey's signature proves an address."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from aiohttp import web

from broker.login.passkeys.ceremonies import Ceremonies, NotVerified
from broker.login.passkeys.challenges import Challenge, Challenges
from broker.login.passkeys.records import Passkey, Passkeys
from broker.login.proof import BY_PASSKEY, Proof
from broker.login.standing import Standing
from broker.web import Context, Refusal

if TYPE_CHECKING:
    from webauthn.helpers.structs import AuthenticationCredential


class PasskeyRefused(Refusal):
    """The page says why, and offers the mail."""

    def __init__(self, problem: str, detail: str) -> None:
        super().__init__(problem, detail, status=403)


@dataclass(frozen=True, slots=True)
class Assertions:
    context: Context
    passkeys: Passkeys
    ceremonies: Ceremonies
    challenges: Challenges
    standing: Standing

    async def check(
        self,
        request: web.Request,
        challenge: Challenge,
        assertion: "AuthenticationCredential",
        expected: str | None,
    ) -> tuple[Proof, Passkey]:
        """Raises PasskeyRefused. The proof counts only if the passkey is not due.

        `expected` is the address whose passkeys the page listed; those need name no user.
        """
        if not await self.challenges.spend(request, challenge):
            detail = "the challenge is used, has expired or is another browser's"
            raise PasskeyRefused("passkey_expired", detail)
        handle = (assertion.response.user_handle or b"").decode(errors="replace")
        keyring = await self.passkeys.by_handle(handle or self.passkeys.handle(expected or ""))
        passkey = keyring.find(assertion.id) if keyring else None
        if keyring is None or passkey is None:
            raise _gone()
        try:
            count = self.ceremonies.verify_assertion(assertion, challenge.value, passkey)
        except NotVerified:
            raise PasskeyRefused("passkey_failed", "the passkey could not be verified") from None

        address = keyring.address
        # One reading of the generation serves both, so no revocation can fall between them.
        proof = await self.standing.accept(
            Proof(address, BY_PASSKEY, self.context.clock(), address)
        )
        if proof.generation is None or proof.generation.revocations != passkey.revocations:
            raise _gone()
        if not self.standing.admits(proof):
            raise PasskeyRefused("passkey_barred", "the settings let no passkey prove the address")
        if not await self.passkeys.note_use(address, passkey.id, count):
            raise PasskeyRefused("passkey_failed", "the passkey's counter did not rise")
        return proof, passkey


def _gone() -> PasskeyRefused:
    return PasskeyRefused("passkey_unknown", "the passkey is unknown, removed or revoked")
