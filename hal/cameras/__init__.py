"""Real stereo cameras."""
