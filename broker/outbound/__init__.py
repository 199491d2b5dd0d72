"""What all connections that we open have in common.

`tls` says whose certificates count, `proxies` reads the proxy variables, and `sessions` makes the
HTTP sessions that follow both.
"""
