"""Runs a study on a cluster's head from another machine, and brings its folder back."""

from sweep.cluster.remote.session import capacity, refresh, submit
from sweep.cluster.remote.target import Target, locate
from sweep.cluster.remote.ticket import refuse_if_away

__all__ = ["Target", "capacity", "locate", "refresh", "refuse_if_away", "submit"]
