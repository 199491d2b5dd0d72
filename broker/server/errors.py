class StartError(Exception):
    """Serving cannot begin. The message says what to do."""


class SettingsError(StartError):
    """A ConfigError, for the supervisor, which does not load `broker.config`."""
