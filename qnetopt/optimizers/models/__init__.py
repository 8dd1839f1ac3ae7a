"""The models that optimizers fit. They know nothing of searches or goals."""
