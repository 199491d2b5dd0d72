"""Proving an address through its own provider: all that is said to one and believed from one.

`directory` and `webfinger` choose the provider, `exchange` talks to it, `tokens` verifies its
answer, and `authority` decides whether its word counts for the address.
"""

from broker.login.providers.attempt import Attempt, Fault, Problem, ProviderFailed
from broker.login.providers.cache import Flights, Memory
from broker.login.providers.fetch import Fetcher
from broker.login.providers.service import Providers, open_providers

__all__ = [
    "Attempt",
    "Fault",
    "Fetcher",
    "Flights",
    "Memory",
    "Problem",
    "ProviderFailed",
    "Providers",
    "open_providers",
]
