"""robot.toml: where it is, what it holds, and the loop that it describes."""
