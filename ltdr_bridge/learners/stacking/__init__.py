"""The parts of a stack of learners."""
