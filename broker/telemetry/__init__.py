"""What an operator sees of a running broker: logs, audit lines and metrics."""

from broker.telemetry.ledger import Ledger
from broker.telemetry.logs import audit, flush_log, logging_to
from broker.telemetry.metrics import Metrics

__all__ = ["Ledger", "Metrics", "audit", "flush_log", "logging_to"]
