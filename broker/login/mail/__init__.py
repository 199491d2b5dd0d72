"""Proof by mail.

`loop` sends the mail and takes its code or link, `other_browser` serves the link wherever else it
is opened, and `pages` is what both show.
"""
