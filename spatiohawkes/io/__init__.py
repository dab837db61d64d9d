"""Tables and layers as people save them, read into clean DataFrames."""
