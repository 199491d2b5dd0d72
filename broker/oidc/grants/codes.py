"""What a site was granted, and the code, access token and id_token that stand for it."""

from typing import Any

import msgspec
from msgspec.structs import replace

from broker.keys import Seal, SigningKeys, Table, new_secret
from broker.login import GenerationClaim, Proof, Standing
from broker.oidc.refusals import invalid_grant
from broker.telemetry import audit
from broker.web import Context


class Grant(msgspec.Struct, frozen=True):
    client_id: str
    redirect_uri: str
    proof: Proof
    granted_at: float
    with_profile: bool
    nonce: str | None
    code_challenge: str | None
    algorithm: str
    redeemed_at: float | None = None


class _AccessToken(msgspec.Struct, frozen=True):
    """It names its grant, and so ends when that does."""

    code: str


class _Reused(Exception):
    pass


class Grants:
    def __init__(self, context: Context, keys: SigningKeys, standing: Standing) -> None:
        self._context = context
        self._keys = keys
        self._standing = standing
        self._table = Table(context.store, context.secrets, "grant", Grant)
        self._access_tokens = Seal(context.secrets, "access token", _AccessToken)

    async def issue_code(self, grant: Grant) -> str:
        code = new_secret()
        await self._table.put(code, grant, self._remaining(grant))
        return code

    async def find(self, code: str) -> Grant | None:
        grant = await self._table.get(code)
        if grant is None or self._remaining(grant) <= 0:
            return None
        return grant if await self._standing.holds(grant.proof, grant.granted_at) else None

    async def redeem(self, code: str) -> str:
        """Spend a code for its access token. A second try revokes that (RFC 6749, 4.1.2)."""

        def spend(grant: Grant) -> Grant:
            if grant.redeemed_at is not None:
                raise _Reused
            return replace(grant, redeemed_at=self._context.clock())

        try:
            redeemed = await self._table.update(code, spend, self._remaining)
        except _Reused:
            await self._table.take(code)
            redeemed = None
        if redeemed is None:
            raise invalid_grant("the code is unknown, used or expired")
        return self._access_tokens.dumps(_AccessToken(code))

    async def behind(self, access_token: str) -> Grant | None:
        token = self._access_tokens.loads(access_token)
        return await self.find(token.code) if token else None

    def id_token(self, grant: Grant) -> str:
        settings, proof, now = self._context.settings, grant.proof, int(self._context.clock())
        claims = user_claims(grant) | {
            "iss": settings.public_url,
            "aud": grant.client_id,
            "iat": now,
            "exp": now + settings.token_ttl,
            "auth_time": int(proof.time),
            "amr": [proof.method],
            "email_original": proof.typed,
            **GenerationClaim(self._context.secrets).write(proof),
        }
        if grant.nonce is not None:
            claims["nonce"] = grant.nonce
        token = self._keys.sign(claims, grant.algorithm)
        audit("token", address=proof.address, client=grant.client_id, method=proof.method)
        if proof.address not in settings.uncounted_emails:
            self._context.metrics.tokens.inc()
        return token

    def _remaining(self, grant: Grant) -> float:
        settings = self._context.settings
        if grant.redeemed_at is None:
            return grant.granted_at + settings.auth_code_ttl - self._context.clock()
        return grant.redeemed_at + settings.token_ttl - self._context.clock()


def user_claims(grant: Grant) -> dict[str, Any]:
    address = grant.proof.address
    claims = {"sub": address, "email": address, "email_verified": True}
    if grant.with_profile:
        # The whole address: bob@one.example must not pass for bob@two.example.
        claims |= {"name": address, "preferred_username": address}
    return claims
