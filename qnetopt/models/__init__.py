"""Holds the observations of a search, and what can be inferred from them. Start at `posterior.py`."""
