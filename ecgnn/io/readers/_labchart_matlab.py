"""LabChart's MATLAB export, which holds every channel of every block end to end in one vector."""

from datetime import datetime, timedelta

import numpy as np

from ecgnn.basics.clock import DAY_S
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._variables import Variables
from ecgnn.io.readers.channels import Hints, read_sampled
from ecgnn.record import Record

_MATLAB_1970 = 719_529  # MATLAB counts days from the year 0


def is_labchart(variables: Variables) -> bool:
    return {"data", "datastart", "dataend", "titles", "samplerate"} <= set(variables)


def _texts(variables: Variables, key: str) -> list[str]:
    return [str(text).strip() for text in np.ravel(variables.get(key, []))]


def _table(variables: Variables, key: str, default: float = np.nan) -> Array:
    """``(channels, blocks)``."""
    values = variables.get(key, np.full(np.size(variables["datastart"]), default))
    return np.asarray(values, float).reshape(len(_texts(variables, "titles")), -1)


def count_blocks(variables: Variables) -> int:
    return _table(variables, "datastart").shape[1]


def read_block(variables: Variables, hints: Hints) -> Record:
    """Positions count from 1, and are -1 for a channel that the block lacks."""
    block, data = hints.position(count_blocks(variables)), np.ravel(variables["data"])
    keys = {"datastart": -1, "dataend": -1, "samplerate": 0, "unittextmap": -1}
    keys |= {"scaleoffset": 0, "scaleunits": 1}  # of a 16-bit export
    first, last, rate, unit, offset, scale = (_table(variables, *x)[:, block] for x in keys.items())
    if (last > len(data)).any():
        raise InputError("The LabChart export is truncated: it has fewer samples than it says.")
    titles, units = _texts(variables, "titles"), _texts(variables, "unittext")
    held = np.flatnonzero(first > 0)
    record = read_sampled(
        [titles[i] for i in held],
        [units[int(unit[i]) - 1] if unit[i] > 0 else None for i in held],
        rate[held].tolist(),
        [(data[int(first[i]) - 1 : int(last[i])] + offset[i]) * scale[i] for i in held],
        hints,
    )
    days = np.ravel(variables.get("blocktimes", []))[block : block + 1].astype(float)
    if len(days) and _MATLAB_1970 < days[0] < _MATLAB_1970 + 100_000:
        record.start = datetime(1970, 1, 1) + timedelta(
            seconds=round((days[0] - _MATLAB_1970) * DAY_S, 3)
        )
    return record
