"""The stereo tracker."""
