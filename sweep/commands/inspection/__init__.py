"""The `inspect` command: a cohort as it will be used."""

from sweep.commands.inspection.command import inspect_cohort, inspect_data

__all__ = ["inspect_cohort", "inspect_data"]
