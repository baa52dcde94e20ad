"""The stack of learners."""
