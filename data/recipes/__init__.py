"""Recipes: what one may say, the built-in ones, and the layouts that need none."""
