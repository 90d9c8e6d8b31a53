"""What can go wrong, and the last check on every command."""
