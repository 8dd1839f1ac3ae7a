"""The `continuous` simulator. docs/continuous.md describes the model."""
