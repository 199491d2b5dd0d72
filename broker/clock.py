"""Time is passed in, so that tests can move it."""

from collections.abc import Callable

Clock = Callable[[], float]
"""Returns the time in seconds since the Unix epoch, as `time.time` does."""
