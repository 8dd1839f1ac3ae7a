"""What every other layer uses: errors, limits, settings models, registries, text and units."""
