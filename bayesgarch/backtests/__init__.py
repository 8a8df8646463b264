"""Forecasts made out of sample, each from the days before it alone."""
