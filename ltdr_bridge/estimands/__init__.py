"""What is read off a curve: its values, areas, means and quantiles."""
