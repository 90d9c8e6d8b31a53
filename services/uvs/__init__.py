"""Exploring and reaching with an arm or a head."""
