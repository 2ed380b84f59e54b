"""Ways to explore a likelihood: annealing, emcee, nested sampling and maximisation."""
