"""What a client was granted, and the tokens that stand for it.

`records` keeps a grant, `validity` says whether it still counts, and `tokens` and `claims` make
what the client gets. Each grant type has a file under its own name.
"""
