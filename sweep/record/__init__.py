"""Reads and writes the study folder. MLflow and the report are built from that folder alone."""
