"""Regression on run means: formulas, estimators, checks and response surfaces."""
