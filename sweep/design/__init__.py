"""What a study consists of: cohort, splits and candidates, checked before any work."""
