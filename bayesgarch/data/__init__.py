"""Files and frames become checked series."""
