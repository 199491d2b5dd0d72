"""Macaroons over HTTP: fetching discharges as a holder, and guarding routes as a first party.

The names in `__all__` are the API. The modules behind them are private.
"""

from broker.client.cookies import Cookies
from broker.client.errors import InteractionRequired, Refused, ThirdPartyError, Unavailable
from broker.client.fetching import fetch_discharges, fetch_discharges_blocking
from broker.client.guard import Guard
from broker.client.third_party import Pending, ThirdParty

__all__ = [
    "Cookies",
    "Guard",
    "InteractionRequired",
    "Pending",
    "Refused",
    "ThirdParty",
    "ThirdPartyError",
    "Unavailable",
    "fetch_discharges",
    "fetch_discharges_blocking",
]
