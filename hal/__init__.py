"""Cameras, bases and recordings behind the protocols of `runtime.devices`."""
