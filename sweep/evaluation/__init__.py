"""The final evaluation: every fold of every model, as one group of Ray tasks."""
