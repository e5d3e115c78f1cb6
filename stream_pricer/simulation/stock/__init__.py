"""Shops whose stock runs out, and the sellers that a pricer of stock is measured against."""
