"""From scores or replicates to standard errors, limits and bands; and where the work is run."""
