"""The ``pair`` dimension of results: its labels, its sites, and picking from it."""
