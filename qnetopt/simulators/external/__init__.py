"""Users' own simulators, and the child processes that all foreign code runs in."""
