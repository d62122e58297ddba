"""The study folder: the one record, of which MLflow and the report are views."""
