"""Dynamic conditional correlation: a model of how standardised residuals move together."""
