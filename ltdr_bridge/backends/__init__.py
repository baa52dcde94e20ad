"""Learners that other software fits: R, through rpy2, and lifelines."""
