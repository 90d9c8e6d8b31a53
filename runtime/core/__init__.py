"""What every part shares: geometry, arrays and kernels, settings, and the table of events."""
