"""Mirage (Dinc, Fahimi and Aygun): pose error straight from pixels, and docking on a known target."""
