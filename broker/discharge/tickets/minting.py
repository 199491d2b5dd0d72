"""The discharge itself: an expiry and, only if the ticket asks, who was proven."""

import functools

from broker.discharge.refusals import ConditionFailed
from broker.discharge.tickets.opening import Ticket
from broker.login import Person
from broker.macaroons import (
    Dialect,
    FlyCaveat,
    Macaroon,
    expires,
    mint_discharge,
    validity_window,
)
from broker.macaroons.declarations import declared

_FLY_CLOCK_SKEW = 60


def mint(
    ticket: Ticket, principal: Person | None, now: float, *, longest: float, location: str
) -> Macaroon:
    terms, dialect = ticket.terms, ticket.dialect
    precision = 60 if dialect == "libmacaroons" else 1
    end = terms.ends(now, longest) // precision * precision
    if end <= now:
        why = f" (the {dialect} dialect rounds down to the minute)" if precision > 1 else ""
        raise ConditionFailed(f"the discharge would already have expired{why}")

    caveats = [_expiry(dialect, now // 1, end)]
    if dialect == "dcache":
        # There `ip:` limits where the macaroon is used, not only where it is fetched.
        caveats += [f"ip:{','.join(map(str, each.networks))}" for each in terms.networks]
    for key in terms.declared_keys:
        # Declaring a key as empty keeps the holder from giving it a value.
        value = principal.proof.address if principal and key == "username" else ""
        caveats.append(declared(key, value))
    opened = ticket.opened
    return mint_discharge(opened.kind, opened.key, ticket.caveat_id, *caveats, location=location)


@functools.lru_cache(maxsize=16)
def _expiry(dialect: Dialect | None, now: float, end: float) -> str | FlyCaveat:
    """The discharges of one second mostly share it."""
    return expires(end, dialect) if dialect else validity_window(now - _FLY_CLOCK_SKEW, end)
