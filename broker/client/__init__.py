"""Macaroons over HTTP: guarding routes as a first party, and fetching discharges as a holder.

The names in `__all__` are the API. The modules behind them are private.
"""

import importlib
from typing import TYPE_CHECKING

from broker.client.cookies import Cookies
from broker.client.errors import InteractionRequired, Refused, ThirdPartyError, Unavailable
from broker.client.guarding.guard import Guard

if TYPE_CHECKING:
    from broker.client.fetching import fetch_discharges, fetch_discharges_blocking
    from broker.client.holding.holder import Holder
    from broker.client.third_party import Pending, ThirdParty

__all__ = [
    "Cookies",
    "Guard",
    "Holder",
    "InteractionRequired",
    "Pending",
    "Refused",
    "ThirdParty",
    "ThirdPartyError",
    "Unavailable",
    "fetch_discharges",
    "fetch_discharges_blocking",
]

# These load aiohttp, which a service that only guards its routes must not pay for.
_ON_DEMAND = {
    "Holder": "holding.holder",
    "Pending": "third_party",
    "ThirdParty": "third_party",
    "fetch_discharges": "fetching",
    "fetch_discharges_blocking": "fetching",
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of them.

    def __getattr__(name: str) -> object:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
