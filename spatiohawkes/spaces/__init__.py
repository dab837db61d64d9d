"""Where events lie: the plane, and time."""
