"""Estimation and control from a reduced linear model."""
