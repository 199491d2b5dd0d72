"""The front door for macaroons: it turns a ticket, and a proof if one is needed, into a discharge.

A discharge reads forward:

    protocols/      the request arrives, in Fly's protocol or macaroon-bakery's
    tickets/        its ticket is opened; in the end its discharge is minted here too
    conditions/     what the ticket demands
    holders/        what the caller shows: credentials, a principal cookie, an origin
    discharger.py   discharge now, or start a flow
    flows/          a discharge that waits for people
    consent/        the pages on which they decide
"""

from broker.discharge.door import DischargeDoor

__all__ = ["DischargeDoor"]
