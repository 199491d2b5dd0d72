"""Where a person proves an address and decides: /auth, and /device for the device flow.

`return_path`, `request` and `named_claims` check what is asked, `endpoint` gets the proof,
`granting` asks the person through `pages`, and `answers` sends the result.
"""
