"""Proving an address through its own provider: all that is said to one and believed from one.

`service` finds the provider through `choosing/`, and makes an `attempt` through `protocol/`.
`upstream` and `presets` describe providers. Requests go out through `fetch`, `guard` and
`resolver`, and `cache` keeps the replies.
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
