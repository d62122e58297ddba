"""The earlier name of `models.closed_form`, which the code in saved model folders may import."""

from models.closed_form import ABSENT, Readout
from models.closed_form import ClosedFormModel as Solved

__all__ = ["ABSENT", "Readout", "Solved"]
