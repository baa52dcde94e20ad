"""The event, entry and censoring distributions, built from learners."""
