"""What a price does over weeks, and what that has earned. docs/nudge.md has the model."""
