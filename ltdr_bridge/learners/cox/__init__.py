"""The Cox model. Pickles of version 0.1.0 look for the class here."""

from .model import Cox

__all__ = ["Cox"]
