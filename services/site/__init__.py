"""The site on disk, and the answers to what the robot and its users ask of it."""
