"""Null draws, p-values and their corrections. This part knows arrays, not estimators."""
