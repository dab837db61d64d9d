"""The plane of a fit: its projection, the study region, places, grids and units."""
