"""The supervisor's side of a reload.

Only the supervisor reads the files, so all workers get the same settings. Some faults show only
when the doors are built. So the settings are first offered, and adopted once a worker has built
an app from them.
"""

import logging
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from broker.config import ConfigError, Settings
from broker.server.channel import Adopt, Offer, Verdict
from broker.server.children import Child
from broker.telemetry import Metrics

# Nothing in `app.Parts` may read these, since a reload keeps the parts.
RELOADABLE = (
    "users",
    "groups",
    "services",
    "default_domain",
    "open_tickets",
    "allowed_origins",
    "allowed_domains",
    "allowed_domains_only",
    "blocked_domains",
    "trusted_proxies",
    "limits",
    "uncounted_emails",
)

log = logging.getLogger(__name__)


class Reloads:
    def __init__(self, settings: Settings, read: Callable[[], Settings], metrics: Metrics) -> None:
        self.settings = settings
        self.edition = 0
        self.offer: Offer | None = None
        self._read = read
        self._results = metrics.reloads
        self._offered = self._announced = 0

    def begin(self, children: Sequence[Child]) -> None:
        try:
            wanted = self._read()
        except ConfigError as error:
            self._refuse(str(error))
            return
        except Exception:
            log.exception("the settings could not be read")
            self._refuse("the broker failed")
            return
        settings = replace(self.settings, **{name: getattr(wanted, name) for name in RELOADABLE})
        names = settings.__struct_fields__
        if stuck := [name for name in names if getattr(settings, name) != getattr(wanted, name)]:
            log.warning("these settings change only with a restart: %s", ", ".join(stuck))
        self._offered += 1
        self.offer = Offer(self._offered, settings)
        for child in children:
            child.channel.send(self.offer)

    def decide(self, verdict: Verdict, children: Sequence[Child]) -> None:
        """The first verdict stands for all, so that a hung worker holds up no other."""
        if self.offer is None or self.offer.edition != verdict.edition:
            return
        offer, self.offer = self.offer, None
        if verdict.fault:
            self._refuse(verdict.fault)
            return
        self.settings, self.edition = offer.settings, offer.edition
        for child in children:
            child.channel.send(Adopt())

    def announce(self, children: Sequence[Child]) -> None:
        """Log a reload once every worker has followed it."""
        if self._announced != self.edition and all(c.edition == self.edition for c in children):
            self._announced = self.edition
            self._results.labels("applied").inc()
            log.info("reloaded: every worker has the new settings")

    def _refuse(self, fault: str) -> None:
        self._results.labels("refused").inc()
        log.error("not reloaded, the old settings stay: %s", fault)
