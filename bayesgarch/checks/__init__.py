"""Checks of a fit on the days that it was made on."""
