"""The messages, and how features become columns."""
