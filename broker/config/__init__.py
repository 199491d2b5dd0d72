"""Typed settings from a TOML file and the environment."""

from broker.config.errors import ConfigError
from broker.config.limits import Limit
from broker.config.load import load_settings, parse_settings
from broker.config.origins import is_loopback, origin_of, passkey_obstacle, private_scheme
from broker.config.settings import GOOGLE_REL, PORTIER_REL, Link, Provider, Service, Settings

__all__ = [
    "GOOGLE_REL",
    "PORTIER_REL",
    "ConfigError",
    "Limit",
    "Link",
    "Provider",
    "Service",
    "Settings",
    "is_loopback",
    "load_settings",
    "origin_of",
    "parse_settings",
    "passkey_obstacle",
    "private_scheme",
]
