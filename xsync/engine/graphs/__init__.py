"""The Dask graphs for pairs, seed maps, regions and single sites."""
