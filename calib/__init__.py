"""Offline calibration of the camera mount, the wheels and the stereo pair."""
