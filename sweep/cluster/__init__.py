"""Where a study runs: a private Ray, a cluster, and the share of it that one job gets."""
