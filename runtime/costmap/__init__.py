"""Free, occupied and unseen floor around the robot."""
