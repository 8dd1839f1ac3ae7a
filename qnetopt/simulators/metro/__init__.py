"""The `metro` simulator. docs/methods/metro.md describes the model."""
