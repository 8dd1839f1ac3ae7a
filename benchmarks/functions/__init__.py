"""Public test functions at the budgets of a slow simulator: `auto` beside the strongest peers."""
