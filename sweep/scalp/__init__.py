"""Scalp geometry: standard electrode names, the left-right mirror, regions and bands."""
