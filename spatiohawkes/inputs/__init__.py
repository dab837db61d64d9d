"""The boundary: tables, coordinate systems, datetimes and formulas become arrays."""
