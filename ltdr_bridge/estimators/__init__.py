"""The methods: each turns a cohort and its fitted distributions into scores, one set per subject."""
