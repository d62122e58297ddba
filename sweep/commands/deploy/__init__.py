"""Using the winner: train it on everybody, save it, and apply it to new recordings. No Ray."""
