class StartError(Exception):
    """Serving cannot begin, though the settings are well-formed. The message says what to do."""
