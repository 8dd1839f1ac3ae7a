"""The `metro` simulator. docs/metro.md describes the model."""
