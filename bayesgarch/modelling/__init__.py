"""What a model is: parameters with priors, a step, and a conditional distribution."""
