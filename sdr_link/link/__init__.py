"""Two ends together."""
