"""The stages of preparation: find, read, pick channels, preprocess, cut, label, reject, store.

`extract` takes one file through them, and `assemble` joins the files into a stored cohort.
"""
