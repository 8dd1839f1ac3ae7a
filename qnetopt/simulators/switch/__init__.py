"""The `switch` simulator. docs/methods/switch.md describes the model."""
