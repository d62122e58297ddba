"""Step 2: a file of any format as a `Recording`."""
