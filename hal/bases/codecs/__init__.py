"""Bytes to values and back, with no I/O and no heavy imports. Speeds are per wheel unless said."""
