"""A whole book of assets: one job run on each, and the risk of holding them together."""
