"""Guarding routes. `guard` decides, `bearer` reads tokens and spells refusals as RFC 6750 says,
and each `for_*` module fits the two to one kind of application.
"""
