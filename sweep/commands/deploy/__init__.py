"""Trains the best model on all subjects, saves it and applies it to new data, without Ray."""
