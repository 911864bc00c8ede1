"""Read a DataFrame."""

from typing import Any

import numpy as np

from rcp_lib.messages import Note
from rcp_toolbox.records.files.limits import ReadError, check_size
from rcp_toolbox.records.files.table import SAMPLE_ROWS, Cells, Loaded, Table, as_text
from rcp_toolbox.records.record import as_name


def frame_table(frame: Any) -> Table:
    """Return a DataFrame as a table. Index levels that are named or hold times come last."""
    import pandas as pd

    check_size(len(frame), "rows")
    if frame.empty:
        raise ReadError(f"The DataFrame has shape {frame.shape}. Pass one with rows of data.")
    series = [column for _, column in frame.items()]
    time_index = None
    for number in range(frame.index.nlevels):
        level = frame.index.get_level_values(number)
        index = level.to_timestamp() if isinstance(level, pd.PeriodIndex) else level
        if index.dtype.kind in "mM":
            time_index = len(series)
        if index.dtype.kind in "mM" or index.name is not None:
            series.append(index.to_series(name="index" if index.name is None else index.name))

    def plain(column: Any) -> Any:
        if not isinstance(column.dtype, pd.ArrowDtype):
            return column
        return column.array.__arrow_array__().to_pandas()

    def texts(column: Any) -> list[str]:
        return ["" if gap else as_text(v) for v, gap in zip(column, column.isna(), strict=True)]

    def load(indices: list[int], notes: list[Note]) -> Loaded:
        columns = [plain(series[index]) for index in indices]
        zoned = [each for each in columns if isinstance(each.dtype, pd.DatetimeTZDtype)]

        def cells(column: Any) -> Cells:
            if isinstance(column.dtype, pd.DatetimeTZDtype):
                return (column - zoned[0].min()).to_numpy()  # elapsed, whatever the clocks did
            if column.dtype.kind in "biuf":
                return column.to_numpy(dtype=float, na_value=np.nan)
            return column.to_numpy() if column.dtype.kind in "mMc" else texts(column)

        return [(cells(column), range(1, len(frame) + 1)) for column in columns]

    headings = [as_name(each.name).strip() for each in series]
    labels = [each.name for each in series]
    heads = (texts(plain(each.iloc[:SAMPLE_ROWS])) for each in series)
    sample = [list(row) for row in zip(*heads, strict=True)]
    return Table(headings, load, sample=sample, time_index=time_index, labels=labels)
