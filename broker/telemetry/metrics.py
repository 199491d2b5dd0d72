"""The broker's metrics, in Prometheus's text format.

prometheus-client does not write them: it would add `_total` to Portier's names, and it needs a
folder of files to add up workers.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate

from broker.telemetry.ledger import Ledger

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_BOUNDS = (*map(str, _BUCKETS), "+Inf")
_MAX_LABELS = 100
_GATE = "broker_gate_requests_total"
_MAX_GATE_SERIES = 2700  # 300 sites
_MAX_SITE_NAME = 48
# No `@`, dot or colon: an address of either kind cannot become a label, even by mistake.
_LABEL = re.compile(r"[A-Za-z0-9_ -]{1,48}")


class Counter:
    __slots__ = ("_cells", "_place")

    def __init__(self, cells: "memoryview[float]", place: int) -> None:
        self._cells = cells
        self._place = place

    def inc(self, amount: float = 1) -> None:
        self._cells[self._place] += amount


class Gauge(Counter):
    __slots__ = ()

    def dec(self, amount: float = 1) -> None:
        self._cells[self._place] -= amount

    def set(self, value: float) -> None:
        self._cells[self._place] = value


class Histogram:
    def __init__(self, buckets: list[Counter], total: Counter) -> None:
        self._buckets = buckets
        self._total = total

    def observe(self, seconds: float) -> None:
        self._buckets[bisect_left(_BUCKETS, seconds)].inc()
        self._total.inc(seconds)


class Family:
    """Counters that differ in one label. Odd values, and too many, count as `other`."""

    def __init__(self, registry: "_Registry", name: str, label: str) -> None:
        self._registry = registry
        self._prefix = f'{name}{{{label}="'
        self._children: dict[str, Counter] = {}

    def labels(self, value: str) -> Counter:
        return self._children.get(value) or self._add(value)

    def _add(self, value: str) -> Counter:
        series = f'{self._prefix}{value}"}}'
        if not _LABEL.fullmatch(value) or not self._registry.has_room(self._prefix, series):
            return self._registry.cell(f'{self._prefix}other"}}')
        child = self._children[value] = self._registry.cell(series)
        return child


class _Registry:
    def __init__(self, ledger: Ledger, worker: int) -> None:
        self._ledger = ledger
        self._page = ledger.pages[worker]
        self._places = self._page.places()
        self._described: list[tuple[str, str, str]] = []

    def cell(self, series: str) -> Gauge:
        if series not in self._places:
            self._places[series] = self._page.add(series)
        return Gauge(self._page.cells, self._places[series])

    def has_room(self, prefix: str, series: str, most: int = _MAX_LABELS) -> bool:
        return (
            series in self._places or sum(name.startswith(prefix) for name in self._places) < most
        )

    def counter(self, name: str, about: str) -> Counter:
        self._described.append((name, "counter", about))
        return self.cell(name)

    def gauge(self, name: str, about: str) -> Gauge:
        self._described.append((name, "gauge", about))
        gauge = self.cell(name)
        # What a dead worker held is gone with it.
        gauge.set(0)
        return gauge

    def family(self, name: str, label: str, about: str, known: str = "") -> Family:
        self._described.append((name, "counter", about))
        family = Family(self, name, label)
        for value in known.split():
            family.labels(value)
        return family

    def histogram(self, name: str, about: str) -> Histogram:
        self._described.append((name, "histogram", about))
        buckets: list[Counter] = [self.cell(f"{name} {bound}") for bound in _BOUNDS]
        return Histogram(buckets, self.cell(f"{name}_sum"))

    def lines(self) -> Iterator[str]:
        totals = self._ledger.totals()
        for name, kind, about in self._described:
            yield f"# HELP {name} {about}\n# TYPE {name} {kind}\n"
            if kind == "histogram":
                counts = list(accumulate(totals[f"{name} {bound}"] for bound in _BOUNDS))
                for bound, count in zip(_BOUNDS, counts, strict=True):
                    yield f'{name}_bucket{{le="{bound}"}} {count:.0f}\n'
                yield f"{name}_sum {totals[f'{name}_sum']:.9f}\n{name}_count {counts[-1]:.0f}\n"
            else:
                for series in sorted(each for each in totals if each.partition("{")[0] == name):
                    yield f"{series} {totals[series]:.0f}\n"


class Metrics:
    """One worker's instruments. `render` reports the sum of all workers on the ledger."""

    CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

    def __init__(self, ledger: Ledger | None = None, worker: int = 0) -> None:
        new = self._registry = _Registry(ledger or Ledger(), worker)

        self.http_connections = new.counter("portier_http_connections", "Connections accepted.")
        self.http_requests = new.counter("portier_http_requests", "Requests handled.")
        self.http_response_status = new.family(
            "portier_http_response_status", "code", "Answers by class.", "1xx 2xx 3xx 4xx 5xx"
        )
        self.auth_limited = new.counter("portier_auth_limited", "Logins stopped by a limit.")
        self.auth_requests = new.counter("portier_auth_requests", "Logins asked for.")
        self.auth_webfinger_duration = new.histogram(
            "portier_auth_webfinger_duration", "Seconds that a WebFinger lookup took."
        )
        self.auth_email_requests = new.counter(
            "portier_auth_email_requests", "Logins begun by mail."
        )
        self.auth_email_send_duration = new.histogram(
            "portier_auth_email_send_duration", "Seconds that sending a mail took."
        )
        self.auth_email_completed = new.counter(
            "portier_auth_email_completed", "Logins finished by mail."
        )
        self.auth_email_code_incorrect = new.counter(
            "portier_auth_email_code_incorrect", "Wrong codes entered."
        )
        self.auth_oidc_requests = new.family(
            "portier_auth_oidc_requests", "rel", "Logins begun at a provider.", "portier google"
        )
        self.auth_oidc_fetch_config_duration = new.histogram(
            "portier_auth_oidc_fetch_config_duration", "Seconds to fetch a provider's metadata."
        )
        self.auth_oidc_fetch_jwks_duration = new.histogram(
            "portier_auth_oidc_fetch_jwks_duration", "Seconds to fetch a provider's keys."
        )
        self.auth_oidc_completed = new.counter(
            "portier_auth_oidc_completed", "Logins finished at a provider."
        )
        self.domain_validation_error = new.family(
            "portier_domain_validation_error",
            "reason",
            "Addresses refused for their domain.",
            "invalid_name blocked null_mx no_servers no_public_ips",
        )

        self.proofs = new.family("broker_proofs_total", "method", "Addresses proven.")
        self.tokens = new.counter("broker_tokens_total", "id_tokens issued.")
        self.discharges = new.family("broker_discharges_total", "kind", "Discharges issued.")
        self.refusals = new.family("broker_refusals_total", "reason", "Requests refused.")
        new.family(_GATE, "site", "Requests that the gate judged, by site and outcome.")
        self.held_polls = new.gauge("broker_held_polls", "Polls that wait for a result.")
        self.open_connections = new.gauge("broker_open_connections", "Connections now open.")
        self.shed_connections = new.family(
            "broker_shed_connections_total", "reason", "Connections ended.", "overload slow"
        )
        self.reloads = new.family("broker_reloads_total", "result", "Reloads.", "applied refused")
        self.replaced_workers = new.family(
            "broker_replaced_workers_total", "reason", "Workers replaced.", "ended hung"
        )
        self.dropped_log_lines = new.counter(
            "broker_dropped_log_lines_total", "Lines lost because nothing read the log."
        )

    def gate_outcomes(self, site: str, outcomes: Sequence[str]) -> dict[str, Counter]:
        """A site's counters. Its name comes from the settings, so it is safe as a label."""

        def series(label: str, outcome: str) -> str:
            return f'{_GATE}{{site="{label}",outcome="{outcome}"}}'

        fits = self._registry.has_room(_GATE, series(site, outcomes[0]), _MAX_GATE_SERIES)
        label = site if fits and len(site) <= _MAX_SITE_NAME else "other"
        return {outcome: self._registry.cell(series(label, outcome)) for outcome in outcomes}

    def render(self) -> bytes:
        return "".join(self._registry.lines()).encode()
