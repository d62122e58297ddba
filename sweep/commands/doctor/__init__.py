"""`doctor`: whether a study can run on this machine, or on each node of a cluster."""

from sweep.commands.doctor.command import doctor

__all__ = ["doctor"]
