"""Stereo recordings on disk, read as rectified frames."""
