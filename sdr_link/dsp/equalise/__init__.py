"""Channel estimates, equalisers, and the removal of interference."""
