"""The search loop and all around it: budgets, seeds, execution, the journal and the result files."""
