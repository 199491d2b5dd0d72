"""Proves email addresses. The Python API is `broker.macaroons` and `broker.client`."""

__version__ = "0.2.0"
