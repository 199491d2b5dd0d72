"""What a client calls by itself, and /logout."""
