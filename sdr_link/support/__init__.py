"""What every other package leans on: errors, compilation, units, text and files."""
