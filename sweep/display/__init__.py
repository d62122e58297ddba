"""Presentation: terminal output, the formatting of numbers, and the style of figures."""
