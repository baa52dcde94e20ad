"""The relative risk forest."""
