"""Events with their times, places, sequences and windows, checked and put on one clock."""
