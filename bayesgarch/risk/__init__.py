"""Predictive distributions, simulated paths, and the VaR and ES that come from them."""
