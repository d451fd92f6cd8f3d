"""Columns of NumPy arrays as pandas tables, in which what is absent is ``pd.NA``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, WAVES, Waves

if TYPE_CHECKING:
    from pandas import DataFrame

DECIMALS = 4


def _whole(positions: Array) -> tuple[Array, Array]:
    """Rounded positions, and which of them are missing."""
    missing = np.isnan(positions)
    return np.rint(np.where(missing, 0, positions)).astype("i8"), missing


def indexes(positions: Array) -> Any:
    """Rounded positions as a nullable integer column."""
    import pandas as pd

    return pd.arrays.IntegerArray(*_whole(positions))


def table_of(columns: Mapping[str, Array]) -> DataFrame:
    """In which a ``lead`` that is empty is missing."""
    import pandas as pd

    table = pd.DataFrame({name: measures(values) for name, values in columns.items()})
    return (
        table.astype({"lead": "string"}).replace({"lead": {"": pd.NA}})
        if "lead" in table
        else table
    )


def measures(values: Array) -> Any:
    """Rounded values as a nullable float column. Flags, counts and text stay as they are."""
    import pandas as pd

    if values.dtype.kind != "f":
        return values.copy()
    return pd.arrays.FloatingArray(values.astype(float).round(DECIMALS), np.isnan(values))


@lru_cache(maxsize=64)
def _words(words: tuple[str, ...]) -> Any:
    """Text of the type that this pandas gives strings, but not stored in Arrow, which is slower."""
    import pandas as pd

    text = pd.Series(words)
    if text.dtype == object:
        return text.to_numpy()
    return text.astype(pd.StringDtype("python", na_value=np.nan)).array


@lru_cache(maxsize=8)
def _header(names: tuple[str, ...]) -> Any:
    import pandas as pd

    return pd.Index(names)


def _frame(columns: Mapping[str, Any], rows: int) -> DataFrame:
    """A table of finished columns. pandas 3 can skip its checks, which take most of the time."""
    import pandas as pd

    if not hasattr(pd.api, "internals") or isinstance(_words(WAVES), np.ndarray):
        return pd.DataFrame(columns, copy=False)
    blocks = [
        (column[None] if isinstance(column, np.ndarray) else column, np.array([i]))
        for i, column in enumerate(columns.values())
    ]
    header = _header(tuple(columns)).view()
    return pd.api.internals.create_dataframe_from_blocks(blocks, pd.RangeIndex(rows), header)


def waves_frame(
    waves: Waves, leads: Sequence[str], further: Mapping[str, Array] | None = None
) -> DataFrame:
    """One row per wave and lead, with the amplitudes and authors that `further` has."""
    import pandas as pd

    positions = np.array([waves.onset, waves.peak, waves.offset])
    onset, peak, offset = map(pd.arrays.IntegerArray, *_whole(positions))
    columns = {
        "lead": _words((*leads, "all")).take(waves.lead),
        "beat": pd.arrays.IntegerArray(waves.beat.astype("i8"), waves.beat == NO_BEAT),
        "wave": _words(WAVES).take(waves.wave),
        "onset": onset,
        "peak": peak,
        "offset": offset,
        "confidence": measures(waves.confidence),
    }
    columns |= {name: measures(x) for name, x in (further or {}).items() if name not in columns}
    return _frame(columns, len(waves))
