"""Simulation designs with known answers, and studies over them."""
