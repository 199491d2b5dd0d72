"""What is said to a provider, and believed from one.

`documents` has its endpoints and keys, `exchange` talks to it, `tokens` verifies its answer, and
`authority` decides whether its word counts for the address.
"""
