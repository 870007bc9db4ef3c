"""From a file of any kind to typed columns, and to one row for each patient."""
