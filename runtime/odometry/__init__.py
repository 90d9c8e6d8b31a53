"""How the base has moved, from the camera, the wheels and the last command."""
