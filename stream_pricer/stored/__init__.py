"""What the pricer stores for itself and must always be able to read again."""
