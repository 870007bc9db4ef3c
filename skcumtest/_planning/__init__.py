"""Power and sample size, by simulating trials from a pilot."""
