"""The readers and writers, one format to a file. `recordings/dispatch.py` chooses among them."""
