"""Runs a study on a cluster's head from another machine, and brings its folder back."""

from sweep.remote.session import capacity, refresh, run, submit
from sweep.remote.target import Target, locate

__all__ = ["Target", "capacity", "locate", "refresh", "run", "submit"]
