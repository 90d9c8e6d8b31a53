"""Teach and repeat: routes that are stored with the landmarks seen along them."""
