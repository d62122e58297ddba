"""The `inspect` command: a cohort as it will be used."""

from sweep.inspection.command import inspect_cohort

__all__ = ["inspect_cohort"]
