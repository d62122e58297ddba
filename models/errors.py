"""The error that this package raises for bad input."""


class ModelError(ValueError):
    """A model's name, one of its settings or the window's shape cannot be used."""
