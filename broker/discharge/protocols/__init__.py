"""The endpoints that programs call.

Holders speak `macfly` or `bakery`. First parties use `ticket_endpoints`. None imports another.
"""
