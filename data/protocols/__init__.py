"""Protocols: from a cohort's metadata to folds, and to searches that are blind to them."""

from data.protocols.catalogue import PROTOCOLS
from data.protocols.planning import Plan, Split, final_split, plan
from data.protocols.settings import SplitSettings
from data.protocols.windows import Rows

__all__ = ["PROTOCOLS", "Plan", "Rows", "Split", "SplitSettings", "final_split", "plan"]
