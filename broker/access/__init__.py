"""Who may do what. Every door asks here."""

from broker.access.people import Directory, People
from broker.access.policy import Policy, Site

__all__ = ["Directory", "People", "Policy", "Site"]
