"""MLflow as a view of a study folder, which can be rebuilt from the folder at any time."""

from sweep.tracking.address import TrackingError
from sweep.tracking.model import log_model
from sweep.tracking.tracker import Tracker, sync
from sweep.tracking.ui import open_ui

__all__ = ["Tracker", "TrackingError", "log_model", "open_ui", "sync"]
