"""The OpenID provider: the front door for websites, apps and agents.

`clients` says who is asking, `authorization` gets the person's proof and consent, `grants` turns
those into tokens, and `endpoints` is where a client collects, uses and ends them.
"""

from broker.oidc.door import OpenIdDoor

__all__ = ["OpenIdDoor"]
