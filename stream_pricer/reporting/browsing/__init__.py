"""What the console shows, at a cost that does not grow with the catalogue."""
