"""The `rate` condition: how often one ticket has been discharged."""

from collections.abc import Iterable
from contextlib import suppress

from broker.discharge.conditions.kinds import Rate
from broker.discharge.refusals import OverRate
from broker.discharge.tickets.opening import Ticket
from broker.store import StoreUnavailable
from broker.web import Context


class Rates:
    def __init__(self, context: Context) -> None:
        self._store = context.store
        self._secrets = context.secrets

    async def check(self, ticket: Ticket) -> None:
        """Raise OverRate if no discharge is left, so that nobody is asked in vain."""
        for rate in ticket.terms.rates:
            count = await self._store.count(self._key(ticket, rate), rate.window, step=0)
            if count.value >= rate.count:
                raise OverRate(count.expires_in)

    async def spend(self, ticket: Ticket) -> None:
        """Count one discharge against all of the ticket's rates, or against none."""
        spent: list[Rate] = []
        try:
            for rate in ticket.terms.rates:
                count = await self._store.count(self._key(ticket, rate), rate.window)
                if count.value > rate.count:
                    raise OverRate(count.expires_in)
                spent.append(rate)
        except (OverRate, StoreUnavailable):
            await self._refund(ticket, spent)
            raise

    async def _refund(self, ticket: Ticket, rates: Iterable[Rate]) -> None:
        with suppress(StoreUnavailable):
            for rate in rates:
                await self._store.count(self._key(ticket, rate), rate.window, step=-1)

    def _key(self, ticket: Ticket, rate: Rate) -> str:
        return f"rate:{ticket.identity(self._secrets)}:{rate.count}/{rate.window}"
