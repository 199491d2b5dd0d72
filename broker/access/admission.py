"""Whether a request is admitted to a site. It reads no store and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import Literal

import msgspec

from broker.access.paths import Path, Scope, Target
from broker.access.policy import PathRule, Site
from broker.access.shares import Share
from broker.web import read_ip

Via = Literal["public", "login", "share", "token"]
Reason = Literal[
    "signed_out",
    "foreign_write",
    "bad_token",
    "not_allowed",
    "outside_share",
    "outside_token",
    "path_rule",
    "ambiguous_path",
]

_AMBIGUOUS = "servers read this path in different ways, so it needs access to the whole site"


@dataclass(frozen=True, slots=True)
class Visitor:
    address: str
    shares: Sequence[Share] = ()
    """Those that they were given at this site. A member needs none."""


@dataclass(frozen=True, slots=True)
class TokenBearer:
    """A site token whose signatures are right. All that it says of itself must hold."""

    id: str
    address: str
    """Its owner's."""
    ends_at: float
    scopes: Sequence[Scope]
    networks: Sequence[Sequence[IPv4Network | IPv6Network]] = ()
    """For each `ip` caveat, the networks of which one must hold the caller."""
    unknown_caveat: str | None = None


Caller = Visitor | TokenBearer | None


class Admission(msgspec.Struct, frozen=True):
    via: Via
    address: str
    rule: str
    """In English, for the operator."""
    used: str | None = None
    """The id of the share or token."""


PUBLIC = Admission("public", "", "the path is in public_paths")


class Denied(Exception):
    """`rule` is English for operators and developers, and names no other person."""

    def __init__(self, reason: Reason, rule: str, caller: Caller = None) -> None:
        super().__init__(rule)
        self.reason = reason
        self.rule = rule
        self.caller = caller


def admit(
    site: Site, caller: Caller, targets: Sequence[Target], now: float, ip: str | None = None
) -> Admission:
    """Return how the request is admitted, or raise Denied. It must be for each of its targets."""
    if is_public(site, targets):
        return PUBLIC
    try:
        if isinstance(caller, Visitor):
            return _admit_visitor(site, caller, targets, now)
        if isinstance(caller, TokenBearer):
            return _admit_bearer(site, caller, targets, now, ip)
        raise Denied("signed_out", "nobody is signed in")
    except Denied as denied:
        reason, rule = denied.reason, denied.rule
    if reason != "bad_token" and any(target.path.ambiguous for target in targets):
        reason = "ambiguous_path" if reason in ("outside_share", "path_rule") else reason
        rule = f"{_AMBIGUOUS}: {rule}"
    raise Denied(reason, rule, caller)


def is_public(site: Site, targets: Sequence[Target]) -> bool:
    """Whether `admit` needs no caller."""
    for target in targets:
        if not _granted(site.public_paths, target) or _rules_over(site, target):
            return False
    return True


def _admit_bearer(
    site: Site, token: TokenBearer, targets: Sequence[Target], now: float, ip: str | None
) -> Admission:
    if now >= token.ends_at:
        raise Denied("bad_token", "the token has expired")
    if not site.may_hold_tokens(token.address):
        raise Denied("not_allowed", "the token's owner is no longer in both allow and tokens")
    if token.unknown_caveat is not None:
        raise Denied("outside_token", f"the caveat {token.unknown_caveat} is not understood")
    for networks in token.networks:
        if ip is None or not any(read_ip(ip) in network for network in networks):
            raise Denied("outside_token", "the token cannot be used from this IP address")
    for scope in token.scopes:
        for target in targets:
            if not scope.covers(target):
                raise Denied("outside_token", f"the token allows only {scope}")
    _check_rules(site, token.address, targets)
    return Admission("token", token.address, "the token covers the request", token.id)


def _admit_visitor(
    site: Site, visitor: Visitor, targets: Sequence[Target], now: float
) -> Admission:
    address = visitor.address
    if address in site.members:
        _check_rules(site, address, targets)
        return Admission("login", address, "the address is in allow")
    shares = shares_in_force(site, visitor.shares, now)
    if not shares:
        raise Denied("not_allowed", "the address is not in allow, and has no share")
    _check_rules(site, address, targets)
    (share, rule), *_ = [_share_for(site, shares, target) for target in targets]
    return Admission("share", address, rule, share.id if share else None)


def shares_in_force(site: Site, shares: Sequence[Share], now: float) -> list[Share]:
    return [each for each in shares if now < each.ends_at(site) and site.may_share(each.owner)]


def _share_for(site: Site, shares: Sequence[Share], target: Target) -> tuple[Share | None, str]:
    """A share never reaches further than its owner does now."""
    rules = _rules_over(site, target)
    usable = [share for share in shares if all(share.owner in rule.people for rule in rules)]
    for share in usable:
        if share.scope.covers(target):
            return share, f"a share from {share.owner} allows {share.scope}"
    if usable and not target.write and _granted(site.guest_paths, target):
        return None, "the path is in guest_paths"
    raise Denied("outside_share", "no share covers the request")


def _check_rules(site: Site, address: str, targets: Sequence[Target]) -> None:
    for target in targets:
        for rule in _rules_over(site, target):
            if address not in rule.people:
                raise Denied("path_rule", f"the address is not in the paths rule {rule.written}")


def _rules_over(site: Site, target: Target) -> list[PathRule]:
    return [rule for rule in site.rules if target.may_touch(rule.path)]


def _granted(paths: Sequence[Path], target: Target) -> bool:
    for path in paths:  # noqa: SIM110
        if path.grants(target.path):
            return True
    return False
