"""What every other package leans on: errors, notes, compilation, units, text and files."""
