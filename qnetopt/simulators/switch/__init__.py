"""The `switch` simulator. docs/switch.md describes the model."""
