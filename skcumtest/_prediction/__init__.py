"""Models of each patient's effect, and what they are fitted to and scored on."""
