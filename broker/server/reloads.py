"""The supervisor's side of a reload.

The files are read once, so all workers get the same settings. Some faults show only when the doors
are built. So the settings are first offered, and adopted once a worker has built an app from them.
"""

import logging
from collections.abc import Sequence

from broker.server.channel import Adopt, Offer, Verdict
from broker.server.children import Child
from broker.server.errors import StartError
from broker.server.plans import Plan, Read, read_plan
from broker.telemetry import Metrics

log = logging.getLogger(__name__)


class Reloads:
    def __init__(self, plan: Plan, read: Read, metrics: Metrics) -> None:
        self.plan = plan
        self.edition = 0
        self.offer: Offer | None = None
        self._read = read
        self._results = metrics.reloads
        self._offered = self._announced = 0

    def begin(self, children: Sequence[Child]) -> None:
        try:
            plan = read_plan(self._read, self.plan)
        except (StartError, OSError) as error:
            self._refuse(str(error))
            return
        self._offered += 1
        self.offer = Offer(self._offered, plan)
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
        self.plan, self.edition = offer.plan, offer.edition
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
