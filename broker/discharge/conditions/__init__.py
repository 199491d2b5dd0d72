"""What a ticket demands: read from its text, and gathered as Terms."""

from broker.discharge.conditions.directory import Directory
from broker.discharge.conditions.grammar import NAMES, read_conditions
from broker.discharge.conditions.terms import Terms

__all__ = ["NAMES", "Directory", "Terms", "read_conditions"]
