"""The penalised spline model."""
