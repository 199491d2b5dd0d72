"""What a holder's request shows: `credentials`, `principal_cookies` and its page's origin."""
