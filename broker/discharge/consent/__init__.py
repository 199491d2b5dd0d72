"""Where people decide.

`handlers` finds out who is behind an invitation's link, `pages` shows them the request, and
`decisions` applies their answer to the flow.
"""
