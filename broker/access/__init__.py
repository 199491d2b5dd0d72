"""Who may do what. Every door asks here."""

from broker.access.people import Directory, People

__all__ = ["Directory", "People"]
