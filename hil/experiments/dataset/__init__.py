"""Runs as one labelled data set, in netCDF-4."""
