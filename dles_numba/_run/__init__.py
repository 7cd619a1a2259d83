"""How the boxes of a lazy image are computed within the memory limit, here or on a cluster."""
