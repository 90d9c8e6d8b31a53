"""A base and a camera behind ROS 2 topics. Importing these modules needs no ROS."""
