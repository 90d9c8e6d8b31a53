"""Uncalibrated visual servoing of a joint chain (Shademan, Alberta 2012). It knows no kinematics and no lens."""
