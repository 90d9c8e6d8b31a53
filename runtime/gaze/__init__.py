"""A pan-tilt head that turns toward useful landmarks (Visschers, Twente 2019)."""
