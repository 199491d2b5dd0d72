"""All of a ticket's conditions, sorted by who has to answer for them."""

from collections.abc import Collection, Sequence
from typing import Any

from broker.discharge.conditions import kinds
from broker.discharge.parties import Holder
from broker.discharge.refusals import BadCondition
from broker.login import BY_MAIL, Proof
from broker.macaroons.limits import MAX_CAVEATS

MAX_APPROVERS = 10
"""Each gets a mail, and anyone can make a ticket."""
MAX_DECLARED_KEYS = MAX_CAVEATS - 1
"""Each is a caveat of the discharge, beside its expiry."""

_DOTLESS_DOMAINS = ("gmail.com", "googlemail.com")


class Terms:
    """Never changed once built: tickets with the same text share one."""

    def __init__(self, conditions: Sequence[kinds.Condition]) -> None:
        def every(kind: type) -> tuple[Any, ...]:
            return tuple(each for each in conditions if isinstance(each, kind))

        if not conditions:
            raise BadCondition("the ticket has no condition")
        dialects: tuple[kinds.SpeakDialect, ...] = every(kinds.SpeakDialect)
        if len(dialects) > 1:
            raise BadCondition("dialect may appear only once")

        self._principal: tuple[kinds.AboutPrincipal, ...] = every(kinds.AboutPrincipal)
        self._request: tuple[kinds.AboutRequest, ...] = every(kinds.AboutRequest)
        self._expiring: tuple[kinds.Expiring, ...] = every(kinds.Expiring)
        self.approvals: tuple[kinds.Approval, ...] = every(kinds.Approval)
        self.rates: frozenset[kinds.Rate] = frozenset(every(kinds.Rate))
        self.networks: tuple[kinds.CallsFrom, ...] = every(kinds.CallsFrom)
        self.purposes: tuple[str, ...] = tuple(each.text for each in every(kinds.Purpose))
        self.dialect = dialects[0].dialect if dialects else None
        self.max_age: int | None = min((age.seconds for age in every(kinds.MaxAge)), default=None)
        self.needs_principal = bool(self._principal)

        keys = ["username"] if every(kinds.Declare) else []
        keys += [key for each in every(kinds.NeedDeclared) for key in each.keys]
        self.declared_keys = tuple(dict.fromkeys(keys))
        if len(self.declared_keys) > MAX_DECLARED_KEYS:
            raise BadCondition(f"the ticket declares more than {MAX_DECLARED_KEYS} keys")
        if len(self.approvers(None)) > MAX_APPROVERS:
            raise BadCondition(f"the ticket names more than {MAX_APPROVERS} approvers")

    def check_request(self, holder: Holder, now: float) -> None:
        for condition in self._request:
            condition.check(holder, now)

    def admits(self, proof: Proof, now: float) -> bool:
        """Whether this person can be the principal, with somebody else left to approve."""
        if not all(condition.admits(proof, now) for condition in self._principal):
            return False
        return self.approved_by(self.approvers(proof.address))

    def sole_principal(self, now: float) -> str | None:
        """The address, if the ticket is for just one and a mail to it would prove enough."""
        for condition in self._principal:
            if isinstance(condition, kinds.OneOf) and len(condition.addresses) == 1:
                (address,) = condition.addresses
                return address if self.admits(Proof(address, BY_MAIL, now, address), now) else None
        return None

    def approvers(self, principal: str | None, approved: Collection[str] = ()) -> list[str]:
        """Everyone whose approval would still help. Nobody approves their own request."""
        unmet = (each.approvers for each in self.approvals if each.approvers.isdisjoint(approved))
        own = principal and _mailbox(principal)
        return sorted({address for each in unmet for address in each if _mailbox(address) != own})

    def approved_by(self, addresses: Collection[str]) -> bool:
        return not any(each.approvers.isdisjoint(addresses) for each in self.approvals)

    def ends(self, now: float, longest: float) -> float:
        """The latest time at which a discharge that is minted now may expire."""
        end = now + longest
        for condition in self._expiring:
            end = min(end, condition.ends(now))
        return end


def _mailbox(address: str) -> str:
    """The address without the usual aliases, under which an approver could ask as another."""
    local, _, domain = address.rpartition("@")
    local = local.partition("+")[0]
    if domain in _DOTLESS_DOMAINS:
        local, domain = local.replace(".", ""), _DOTLESS_DOMAINS[0]
    return f"{local}@{domain}"
