"""From pixel errors to wheel commands."""
