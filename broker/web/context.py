"""The parts that every set of routes needs. The app builds them once."""

from dataclasses import dataclass

from broker.clock import Clock
from broker.config import Settings
from broker.keys import Secrets
from broker.store import Store
from broker.telemetry import Metrics
from broker.web.host import Host
from broker.web.pages import Pages


@dataclass(frozen=True, slots=True)
class Context:
    settings: Settings
    clock: Clock
    metrics: Metrics
    store: Store
    secrets: Secrets
    host: Host
    pages: Pages
