"""Step 3: the channels, the preprocessing, and where the windows lie."""
