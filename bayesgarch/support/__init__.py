"""Small tools that every stage may use: errors, limits, wording, numerics and safe writing."""
