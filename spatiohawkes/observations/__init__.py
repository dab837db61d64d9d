"""What was seen of an intensity, and its likelihood."""
