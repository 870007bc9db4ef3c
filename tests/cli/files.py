"""Small trials, written in each format."""

import numpy as np
import pandas as pd
import pyreadstat

N = 60


def trial(**columns):
    """Each column repeats its cells."""
    columns = {"y": np.arange(N) * 7 % 23 + 0.5, "arm": ["A", "B"], "x": range(20, 80)} | columns
    return pd.DataFrame({name: (list(cells) * N)[:N] for name, cells in columns.items()})


def write(name, table, **options):
    """Save a table in the format of the name, and return the name."""
    match name.rpartition(".")[2]:
        case "csv":
            table.to_csv(name, index=False, **options)
        case "xlsx":
            table.to_excel(name, index=False)
        case "parquet" | "feather" as kind:
            getattr(table, f"to_{kind}")(name)
        case kind:
            getattr(pyreadstat, f"write_{kind.replace('xpt', 'xport')}")(table, name, **options)
    return name


def labelled(name, table, **labels):
    return write(name, table, variable_value_labels=labels)
