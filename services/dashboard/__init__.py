"""The live page. It is a client of the control socket, so it cannot stall the loop."""
