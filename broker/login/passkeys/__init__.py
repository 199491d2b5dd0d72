"""Proof by passkey: a shortcut for an address that a mail or a provider has proven before.

`loop` has the steps of a login. `enrolment` adds a passkey, and `assertions` judges the use of one.
Both take a question from `challenges`, and have `ceremonies` check the answer, which must be
`plain_cbor`. `records` keeps the passkeys, and `browsers` is what we know of the device.
"""
