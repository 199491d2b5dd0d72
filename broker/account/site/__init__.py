"""/account/sites/NAME: the `page`, its `forms`, and what `sharing` involves beyond the store."""
