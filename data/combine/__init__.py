"""Several data sets as one cohort, in which each data set is a site."""
