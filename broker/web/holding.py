"""How a request that is being held passes from one app to the next at a reload."""

from aiohttp import web

CUT_SHORT: web.RequestKey[float] = web.RequestKey("cut_short")
"""The seconds that were left when an app's shutdown ended a wait.

A handler that sets it must have changed nothing. If another app has taken over, the server drops
the answer and gives that app the request, whose handler removes the key and waits on.
"""
