"""Averages, intervals, tests and warnings, as numbers and sentences. Nothing here draws."""
