"""Pricing a shop from its own exports, for a file that it imports when it likes, or never."""
