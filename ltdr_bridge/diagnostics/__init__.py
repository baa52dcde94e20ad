"""Checks of whether an estimate can be trusted."""
