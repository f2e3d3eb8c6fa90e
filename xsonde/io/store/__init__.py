"""xsonde's own stored format: one CF layout, written as netCDF or as Zarr."""
