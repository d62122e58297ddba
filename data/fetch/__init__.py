"""Downloads of public data sets."""

from data.fetch.download import downloaded, fetch

__all__ = ["downloaded", "fetch"]
