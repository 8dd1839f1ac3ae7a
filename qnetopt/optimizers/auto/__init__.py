"""This package is `auto`, the default optimizer.

Start at `engine.py`; docs/methods/optimizers.md explains it.
"""
