"""Multiple imputation of covariates under delayed entry."""
