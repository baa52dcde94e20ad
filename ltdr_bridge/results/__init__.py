"""The result of `fit`, which only reads from the fitted state."""
