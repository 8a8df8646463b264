"""Backtests, the scores and tests of their forecasts, and the comparison of models."""
