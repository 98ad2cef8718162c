"""What a recording holds, without decoding it."""
