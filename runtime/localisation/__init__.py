"""Where the robot is on the site: retrieve, register, filter."""
