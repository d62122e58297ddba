"""Loads a model by name, whether it is built in, in a user's file or in a library."""
