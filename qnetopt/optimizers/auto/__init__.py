"""`auto`, the default optimizer. docs/auto.md describes it."""
