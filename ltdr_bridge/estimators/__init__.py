"""Arrays in, curve out. Nothing here knows a learner, pandas or R."""
