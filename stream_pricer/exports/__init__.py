"""Shops' exports of products and orders, and the files that they import."""
