"""Routes from a floor map and a goal."""
