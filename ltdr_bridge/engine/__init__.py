"""A cohort and options in, a fitted state out: cross-fit the models, score the methods, resample."""
