"""What a study consists of: cohort, splits and candidates, checked before any work."""

# What names a search: its model, its protocol and its blind group.
SearchId = tuple[str, str, int]
