"""Stochastic Kriging: the Gaussian process, the noise of the means, and the choice of model."""
