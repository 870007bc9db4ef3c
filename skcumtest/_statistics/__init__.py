"""From a path to a number: NumPy definitions, their compiled twins, and limit laws."""
