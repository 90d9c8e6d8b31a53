"""What the robot is doing: one activity at a time, which the executive owns."""
