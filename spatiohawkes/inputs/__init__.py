"""The checks and the limits that all inputs share."""
