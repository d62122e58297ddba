"""Runs the jobs of trials and folds from one queue, on one pool of workers.

`loop`, `order` and `simulation` take the decisions and know nothing of Ray.
"""
