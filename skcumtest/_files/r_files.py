"""R's .rds and .RData files."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skcumtest._extras import import_extra
from skcumtest._files.table import Table, from_frame


def read_r(path: Path, encoding: str | None) -> Table:
    def dates(unit: str, ticks: Any, attributes: Any) -> Any:
        return pd.to_datetime(np.ma.filled(1.0 * ticks, np.nan), unit=unit).to_numpy()

    rdata = import_extra("rdata", "cli")
    classes = {"Date": partial(dates, "D"), "POSIXct": partial(dates, "s")}
    classes |= rdata.conversion.DEFAULT_CLASS_MAP
    convert = partial(
        rdata.conversion.convert, constructor_dict=classes, default_encoding=encoding or "utf-8"
    )
    with warnings.catch_warnings():  # Of a tibble, say, it reads the data frame underneath.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown file type|Wrong extension")
        parsed = rdata.parser.parse_file(path)
        content = convert(parsed)
    if isinstance(content, pd.DataFrame):
        frames = [(content, parsed.object)]
    else:
        stored = dict(_tagged(parsed.object, convert))
        objects = content.items() if isinstance(content, dict) else []
        frames = [
            (each, stored.get(name)) for name, each in objects if isinstance(each, pd.DataFrame)
        ]
    if len(frames) != 1:
        raise ValueError(f"it holds {len(frames)} data frames. Save one, with saveRDS.")
    [(frame, source)] = frames
    return from_frame(frame, titles=_titles(source, list(map(str, frame.columns)), convert))


def _tagged(pairs: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """The names and unconverted values of a pair list, such as an object's attributes."""
    while pairs is not None and pairs.tag is not None:
        value, rest = pairs.value
        yield str(convert(pairs.tag)), value
        pairs = rest


def _titles(frame: Any, names: list[str], convert: Callable[[Any], Any]) -> dict[str, str]:
    """haven and Hmisc label each column; foreign lists the labels on the data frame."""

    def texts(owner: Any, *attributes: str) -> list[Any]:
        found = (value for name, value in _tagged(owner.attributes, convert) if name in attributes)
        return next((np.ravel(convert(value)).tolist() for value in found), [])

    if frame is None or len(frame.value) != len(names):
        return {}
    titles = dict(zip(names, texts(frame, "variable.labels", "var.labels"), strict=False))
    for name, column in zip(names, frame.value, strict=True):
        if own := texts(column, "label"):
            titles[name] = own[0]
    return {name: text for name, text in titles.items() if isinstance(text, str)}
