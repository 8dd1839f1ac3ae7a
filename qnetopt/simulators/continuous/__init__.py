"""The `continuous` simulator. docs/methods/continuous.md describes the model."""
