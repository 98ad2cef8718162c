"""The live page: its files in static/, the server that hands them out, and the news that it sends them."""
