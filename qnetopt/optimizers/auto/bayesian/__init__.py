"""Bayesian optimization of the plain objective: what `auto` does first, and all it does with few runs."""
