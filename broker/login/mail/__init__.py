"""Proof by mail: `loop` sends the mail, and takes its code or its link."""
