"""The pricers that the product is measured against. Each takes: broker, input, output."""
