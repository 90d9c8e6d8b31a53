"""MCAP logs of runs: writing, reading and replay."""
