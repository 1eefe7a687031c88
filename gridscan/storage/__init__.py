"""Saved datasets: their schema, netCDF files and Zarr stores."""
