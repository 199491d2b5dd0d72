"""What a client was granted, and the tokens that stand for it. Each grant type has a file."""
