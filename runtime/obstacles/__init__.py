"""What stands in the way, and how fast the robot may therefore go."""
