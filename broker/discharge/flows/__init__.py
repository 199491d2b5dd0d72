"""Discharges that wait for people.

`records` stores them, `invitations` asks the people, and `polls` holds the holder's request until
they have answered.
"""
