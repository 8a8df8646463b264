"""The fit as users hold it."""
