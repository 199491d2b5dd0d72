"""What a client learns about a person: in an id_token, at /userinfo and by introspection."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from broker.access import Directory
from broker.keys import SigningKeys, base64url
from broker.login import GenerationClaim
from broker.oidc.grants.records import Grant
from broker.telemetry import audit
from broker.web import Context

# We claim no level of assurance, and this is OpenID Connect's word for that.
ACR = "0"
PROFILE_CLAIMS = ("name", "preferred_username")

_HASHES = {"RS256": hashlib.sha256, "EdDSA": hashlib.sha512}


@dataclass(frozen=True, slots=True)
class Claims:
    _context: Context
    _keys: SigningKeys
    _directory: Directory

    def userinfo(self, grant: Grant) -> dict[str, Any]:
        return self._about_person(grant, grant.userinfo_claims)

    def id_token(self, grant: Grant, access_token: str | None = None) -> str:
        settings, proof, now = self._context.settings, grant.proof, int(self._context.clock())
        claims = self._about_person(grant, grant.id_token_claims) | {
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
        if "acr" in grant.id_token_claims:
            claims["acr"] = ACR
        if access_token:
            digest = _HASHES[grant.algorithm](access_token.encode()).digest()
            claims["at_hash"] = base64url(digest[: len(digest) // 2])
        token = self._keys.sign(claims, grant.algorithm)
        audit("token", address=proof.address, client=grant.client_id, method=proof.method)
        if proof.address not in settings.uncounted_emails:
            self._context.metrics.tokens.inc()
        return token

    def _about_person(self, grant: Grant, named: Collection[str]) -> dict[str, Any]:
        address = grant.proof.address
        claims: dict[str, Any] = {"sub": address, "email": address, "email_verified": True}
        # The whole address: bob@one.example must not pass for bob@two.example.
        claims |= {name: address for name in PROFILE_CLAIMS if grant.with_profile or name in named}
        if grant.with_groups or "groups" in named:
            claims["groups"] = self._directory.groups_of(address)
        return claims
