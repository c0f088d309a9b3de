"""Markov chain Monte Carlo on any smooth density, with all the chains in the batch axis."""
