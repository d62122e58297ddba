"""Step 5: the windows of all files as one cohort, in one Arrow file."""

from data.store.arrow import FORMAT, cache_dir, is_store, load, save, unwritable

__all__ = ["FORMAT", "cache_dir", "is_store", "load", "save", "unwritable"]
