"""The gate's answers. The proxy shows all but a 200 to the visitor, as the site's own."""

import msgspec
from aiohttp import web

from broker.access import Admission, Directory, Site
from broker.gate.forwarded import Forwarded
from broker.keys import GATE_JWT, SigningKeys
from broker.web import Context, Refusal, Relayed, oauth_description

JWT_SECONDS = 300

_JWT_REUSE_SECONDS = 60
_MAX_JWTS = 10_000


class Admitting:
    """Tells the site who is there."""

    def __init__(self, context: Context, keys: SigningKeys, directory: Directory) -> None:
        self._context = context
        self._keys = keys
        self._directory = directory
        self._jwts: dict[tuple[str, str, str], tuple[float, str]] = {}

    def answer(self, site: Site, admission: Admission, now: float) -> web.Response:
        address = admission.address
        groups = self._directory.groups_of(address) if address else []
        headers = {
            "Remote-User": address,
            "Remote-Email": address,
            "Remote-Groups": ",".join(groups),
            "Remote-Via": admission.via,
        }
        if site.signed_header:
            headers["Remote-JWT"] = self._jwt(site, admission, groups, now)
        return Relayed(headers=headers)

    def _jwt(self, site: Site, admission: Admission, groups: list[str], now: float) -> str:
        """Signing costs more than all the rest of a check, so a token serves for a while."""
        key = site.name, admission.address, admission.via
        signed_at, token = self._jwts.get(key, (0, ""))
        if not 0 <= now - signed_at < _JWT_REUSE_SECONDS:
            if len(self._jwts) >= _MAX_JWTS:
                self._jwts.clear()
            token = self._sign(site, admission, groups, int(now))
            self._jwts[key] = now, token
        return token

    def _sign(self, site: Site, admission: Admission, groups: list[str], now: int) -> str:
        settings, address = self._context.settings, admission.address
        claims = {
            "iss": settings.public_url,
            "aud": self._context.host.url(f"/gate/{site.name}"),
            "iat": now,
            "exp": now + JWT_SECONDS,
            "via": admission.via,
            "groups": groups,
            **({"sub": address, "email": address} if address else {}),
        }
        return self._keys.sign(claims, settings.signing_algs[0], type=GATE_JWT)


def relayed_redirect(url: str, status: int = 302) -> web.Response:
    return Relayed(status=status, headers={"Location": url})


def relayed_refusal(refusal: Refusal) -> web.Response:
    """Never a page of ours: its styles and links would be looked for on the site's host."""
    body = {"error": refusal.code, "error_description": oauth_description(refusal)}
    headers = {"Content-Type": "application/json", "X-Content-Type-Options": "nosniff"}
    return Relayed(status=refusal.status, body=msgspec.json.encode(body), headers=headers)


def challenge(site: Site, asked: Forwarded, refusal: Refusal, for_agents: str) -> str:
    """One header, since nginx relays only one, with Bearer first, since some clients stop there."""
    error = f', error="{refusal.code}"' if refusal.code == "invalid_token" else ""
    bearer = f'Bearer realm="{site.name}"{error}{for_agents}'
    return bearer if asked.from_browser else f'{bearer}, Basic realm="{site.name}"'
