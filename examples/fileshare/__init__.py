"""A small file service in dCache's manner, which leaves proving addresses to the broker."""
