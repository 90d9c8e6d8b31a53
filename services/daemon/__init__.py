"""The service: the loop, its control socket, and its place in the system."""
