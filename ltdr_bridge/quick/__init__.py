"""Bootstrap replicates of dr with the default models, as reweightings of a cohort that is laid out once."""
