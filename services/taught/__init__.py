"""Taught routes on disk, and finding the robot on one."""
