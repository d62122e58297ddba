"""Recipes: what one may say, and the built-in ones."""
