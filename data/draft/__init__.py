"""Drafting a recipe for a folder."""

from data.draft.text import draft

__all__ = ["draft"]
