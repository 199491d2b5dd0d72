"""dCache's caveat language, for file services."""
