"""What adds to the map: teaching a route, learning new experiences, and joining routes."""
