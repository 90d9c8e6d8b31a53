"""A simulated robot: rendered stereo images and an imperfect base, behind the real protocols."""
