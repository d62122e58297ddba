"""Starts or joins Ray, finds out what its nodes offer, and allocates CPUs and GPUs to jobs."""
