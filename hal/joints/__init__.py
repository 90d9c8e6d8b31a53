"""Chains of servo joints: a camera head, or an arm."""
