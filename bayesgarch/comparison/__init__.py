"""Several models on the same data: their ranking, their Bayes factors and their stack."""
