"""Every URL path of this door, so that one part can link to another without importing it."""

METADATA = "/.well-known/macaroon-broker"
TICKETS = "/tickets"

MACFLY = "/.well-known/macfly/3p"
MACFLY_POLL = f"{MACFLY}/poll/"

BAKERY = "/discharge"
BAKERY_WAIT = "/discharge/wait/"
BAKERY_INFO = "/discharge/info"
BAKERY_KEY = "/publickey"

CONSENT = "/discharge/consent/"
CHECK_MAIL = "/discharge/sent"
