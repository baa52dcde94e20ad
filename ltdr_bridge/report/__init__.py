"""The result object, and its tables, text and plots."""
