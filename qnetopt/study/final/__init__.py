"""After the search. Read `runs.py` first: the winner's fresh runs, its guard, and the warnings about it."""
