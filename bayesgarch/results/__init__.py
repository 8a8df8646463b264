"""The results that users hold: a fit, and what it shares with whatever else has a risk."""
