"""The bridge to R. No other code imports rpy2."""
