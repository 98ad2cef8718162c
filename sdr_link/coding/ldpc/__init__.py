"""The LDPC code of 5G NR: its `graph`, the `min_sum` decoder, and the `code` that users see."""
