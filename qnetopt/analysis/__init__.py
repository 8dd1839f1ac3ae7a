"""Statistics: pure functions of stored results."""
