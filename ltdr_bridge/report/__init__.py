"""Text, plots and HTML, from plain tables."""
