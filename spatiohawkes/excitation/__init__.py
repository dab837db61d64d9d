"""What earlier events add to the intensity, and its integral."""
