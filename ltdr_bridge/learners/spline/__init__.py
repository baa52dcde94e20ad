"""The parts of the penalised spline model."""
