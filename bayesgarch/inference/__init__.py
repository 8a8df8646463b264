"""From a model and a sample to draws of the parameters, by sampling or maximum likelihood."""
