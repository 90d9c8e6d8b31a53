"""The bridge between a ROS 2 network and the control socket. Importing these modules needs no ROS."""
