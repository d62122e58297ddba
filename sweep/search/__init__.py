"""The blind search: Ray Tune runs the trials, Optuna picks and prunes them and keeps the record."""
