"""From files to a labelled cohort, and its splits.

The steps are packages, and each imports only those before it: `find`, `read`, `window`, `label`,
`store`, `protocols`. `prepare` calls them in that order, as a recipe from `recipes` says.
"""
