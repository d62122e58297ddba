"""Step 4: the class or targets of each trial."""
