"""One robot as robot.toml describes it: its settings, its devices, and setting it up."""
