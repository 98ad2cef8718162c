"""Frames: which symbols a burst holds for a payload, and the way back."""
