"""Models of the conditional average treatment effect, their targets and their evaluation."""
