"""The benchmark: `python -m bench`. docs/performance.md gives its method and its figures."""
