"""A site: all taught routes and named places as one network, and how the robot finds its way on it."""
