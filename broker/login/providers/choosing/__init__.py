"""Which provider speaks for an address: the `directory` of the settings, or else `webfinger`."""
