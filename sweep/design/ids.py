"""What names a search."""

# Model, protocol and group.
SearchId = tuple[str, str, int]
