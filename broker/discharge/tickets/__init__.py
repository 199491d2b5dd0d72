"""A ticket's way: `opening` it, counting it against its `rates`, and `minting` its discharge."""
