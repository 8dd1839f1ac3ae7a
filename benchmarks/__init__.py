"""Speed, memory and search quality, measured side by side. Run them with `make benchmark`."""
