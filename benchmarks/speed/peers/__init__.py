"""The same models in Stan, NumPyro and PyMC, and a hand-fused loop, for speed.py."""
