"""One job run on each of many assets, here or on a cluster."""
