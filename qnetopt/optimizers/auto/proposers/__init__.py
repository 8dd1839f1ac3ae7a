"""Where the points of a cycle come from."""
