"""Trials that have not been run, simulated from a pilot."""
