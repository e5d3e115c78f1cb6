"""Sales logs: reading them as people save them, and fitting demand to them."""
