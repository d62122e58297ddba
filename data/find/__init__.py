"""Step 1: which files are recordings, whose they are, and which other files go with them."""
