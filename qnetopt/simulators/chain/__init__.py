"""A repeater chain."""
