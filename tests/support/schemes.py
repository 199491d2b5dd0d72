"""The scheme that goes with each format."""

from broker.macaroons import FLY, MACK, STANDARD

SCHEME_OF = {"v1": STANDARD, "v2": STANDARD, "v2j": STANDARD, "fly": FLY, "mack": MACK}
