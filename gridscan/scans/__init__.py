"""Grids, blocks, scans, surfaces and the census, shared out by Dask."""
