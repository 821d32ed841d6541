"""Where a table comes from: a file, a bundled data set or a data frame."""

import hashlib
from pathlib import Path

import pandas as pd

from trialgaps.brief import frozen
from trialgaps.bundle import Dataset
from trialgaps.catalogue import DATASETS
from trialgaps.errors import InputError, listing
from trialgaps.files import Sheet, read_file, read_frame
from trialgaps.limits import check_size


@frozen
class Source:
    name: str  # the file's name, without its folder
    sha256: str
    sheet: Sheet
    dataset: Dataset | None = None  # set for bundled data


def open_source(
    data: str | pd.DataFrame, sheet: str = "", encoding: str = "", parameter: str = "data"
) -> Source:
    """Read a data frame, a bundled data set by name, or a file by path."""
    if isinstance(data, pd.DataFrame):
        if sheet:
            raise InputError(f"sheet is set to {sheet!r}, but a data frame has no sheets.")
        found = read_frame(data)
        text = "\x1f".join([*found.cells.columns, *found.cells.to_numpy().ravel()])
        return Source(
            "the data frame" if parameter == "data" else "the joined data frame",
            hashlib.sha256(text.encode(errors="replace")).hexdigest(),
            found,
        )
    dataset = DATASETS.get(data) if parameter == "data" else None
    path = dataset.path if dataset else Path(data).expanduser()
    try:
        check_size(path.name, "bytes in the file", path.stat().st_size)
        content = path.read_bytes()
    except FileNotFoundError:
        other = f". Bundled data: {listing(DATASETS)}" if parameter == "data" else " to join"
        raise InputError(f"There is no file {data!r}{other}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {data!r}: {error.strerror}.") from None
    found = read_file(path, content, sheet, encoding)
    return Source(path.name, hashlib.sha256(content).hexdigest(), found, dataset)
