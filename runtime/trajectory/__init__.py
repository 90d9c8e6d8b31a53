"""Routes: reading them, joining waypoints, and timing them within the robot's limits."""
