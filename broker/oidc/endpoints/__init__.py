"""The endpoints beside /auth, one in each file."""
