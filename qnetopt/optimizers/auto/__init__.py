"""`auto`, the default optimizer. `engine.py` is the place to start, and docs/auto.md explains it."""
