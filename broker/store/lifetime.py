"""Both stores keep time in whole milliseconds."""

import math

_CENTURY = 100 * 365 * 86400


def milliseconds(ttl: float) -> int:
    return math.ceil(min(max(ttl, 0), _CENTURY) * 1000)
