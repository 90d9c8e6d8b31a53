"""Work without the service: tracking a recording, and calibrating the mount."""
