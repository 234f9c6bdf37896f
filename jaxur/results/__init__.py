"""Fits, posteriors and forecasts: what families extend."""
