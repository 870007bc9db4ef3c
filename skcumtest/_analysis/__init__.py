"""The whole analysis of a trial, composed of tests, searches and effects: see `run_analysis`."""
