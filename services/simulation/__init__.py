"""Closed-loop runs in the simulator: driving, scoring and pictures."""
