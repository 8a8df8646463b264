"""From a model and a sample to draws of the parameters, by NUTS or maximum likelihood."""
