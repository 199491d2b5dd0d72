"""What a ticket demands: read from its text, and gathered as Terms."""

from broker.discharge.conditions.grammar import NAMES, read_conditions
from broker.discharge.conditions.terms import Terms

__all__ = ["NAMES", "Terms", "read_conditions"]
