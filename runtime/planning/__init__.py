"""Trajectories through the site, round an obstacle, or over a floor plan. It runs in a worker process."""
