"""Calling a service with a macaroon. `holder` keeps its discharges fresh, and each `for_*` module
fits that to one HTTP client.
"""
