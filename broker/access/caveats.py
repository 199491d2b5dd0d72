"""What the caveats of a site token say. Each is kept apart, since each must hold by itself."""

import math
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network, ip_network

from broker.access.paths import ROOT, Path, Scope
from broker.macaroons import Caveat, expires, expiry_of
from broker.macaroons.errors import quoted


def caveats_for(scope: Scope, expires_at: float) -> list[str]:
    access = "write" if scope.write else "read"
    return [f"path={scope.path}", f"access={access}", expires(expires_at)]


@dataclass(slots=True)
class Restrictions:
    """A checker that clears every caveat by taking note of it. `admit` then judges the notes."""

    ends_at: float = math.inf
    scopes: list[Scope] = field(default_factory=list)
    networks: list[list[IPv4Network | IPv6Network]] = field(default_factory=list)
    unknown: str | None = None

    def clears(self, caveat: Caveat) -> bool:
        if (end := expiry_of(caveat)) is not None:
            self.ends_at = min(self.ends_at, end)
            return True
        try:
            self._note(caveat.text or "")
        except ValueError:
            self.unknown = self.unknown or quoted(caveat.text or caveat.id)
        return True

    def _note(self, text: str) -> None:
        # A discharge may say who was proven. The site sees the token's owner all the same.
        if text.startswith("declared "):
            return
        # Discharges in dCache's dialect write a colon.
        key, _, value = text.partition(":" if text.startswith("ip:") else "=")
        match key.strip(), value.strip():
            case "path", path:
                self.scopes.append(Scope(Path.parse(path), write=True))
            case "access", "read":
                self.scopes.append(Scope(ROOT, write=False))
            case "access", "write":
                pass
            case "ip", networks:
                self.networks.append([_network(each) for each in networks.split(",")])
            case _:
                raise ValueError("the caveat is unknown")


def _network(text: str) -> IPv4Network | IPv6Network:
    return ip_network(text.strip(), strict=False)
