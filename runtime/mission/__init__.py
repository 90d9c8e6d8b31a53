"""What to follow now, and how fast."""
