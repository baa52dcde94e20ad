"""The checked arrays that every estimate is computed from, and the columns and formulas of covariates."""
