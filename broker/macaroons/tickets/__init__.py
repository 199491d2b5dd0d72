"""Tickets: a discharge key and conditions, sealed for a third party."""
