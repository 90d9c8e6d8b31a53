"""Emulated firmware of the serial bases, on pseudo-terminals, wired to the simulated body."""
