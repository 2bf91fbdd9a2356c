"""How a Result enters an AnnData and is read back, in a form that h5ad and zarr keep."""
