"""Averages, intervals, tests, verdicts and warnings, as numbers and sentences with no drawing."""
