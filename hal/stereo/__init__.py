"""Stereo calibrations: the files that they come in, and rectification."""
