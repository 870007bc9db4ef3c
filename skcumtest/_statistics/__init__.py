"""From a path to a number: NumPy definitions, their compiled versions, and limit laws."""
