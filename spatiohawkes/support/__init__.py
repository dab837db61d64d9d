"""Where an intensity lives, in the plane and in time, and how it is integrated there."""
