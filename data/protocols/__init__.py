"""Protocols: from a cohort's metadata to folds, and to searches that are blind to them."""

from data.protocols.catalogue import PROTOCOLS
from data.protocols.planning import Plan, Split, final_split, plan
from data.protocols.settings import SplitSettings

__all__ = ["PROTOCOLS", "Plan", "Split", "SplitSettings", "final_split", "plan"]
