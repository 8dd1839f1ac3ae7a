"""This package searches in more dimensions than a Gaussian process can learn. Start at `ascent.py`."""
