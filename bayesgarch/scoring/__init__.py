"""Statistics of forecasts from any source: arrays in, verdicts out."""
