"""The command `spatiohawkes`. Nothing else in the package imports from here."""
