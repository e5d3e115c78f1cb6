"""What a price does over weeks, and what that has earned. docs/lasting.md has the model."""
