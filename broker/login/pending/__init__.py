"""A login between its start and its proof: `records` keeps it, and `completion` ends it."""
