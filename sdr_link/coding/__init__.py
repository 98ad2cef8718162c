"""Bits in, bits out. Bits are uint8, most significant first; a positive LLR means 0."""
