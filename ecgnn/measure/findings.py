"""The warnings that speak of the heart, and not of the signal. They are not alarms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecgnn._notices import Notice
from ecgnn._types import Array
from ecgnn._waves import VF
from ecgnn.measure.found import Beats

_LONG_PAUSE_S = 4.0
_LOOK = "Look at the signal: this is no alarm and no diagnosis."


def ventricular_warnings(
    summary: Mapping[str, Any], columns: Mapping[str, Array]
) -> Iterator[Notice]:
    """Fibrillation and runs of the ventricles."""
    if seconds := summary["ventricular_fibrillation_s"]:
        text = f"{seconds:g} s look like ventricular flutter or fibrillation"
        yield Notice(VF, f"{text}, and give no beats or intervals. {_LOOK}")
    if runs := summary["ventricular_runs"]:
        some, bpm = "a run" if runs == 1 else f"{runs} runs", summary["fastest_run_bpm"]
        rate = f", at up to {bpm:.0f} a minute" if bpm else ""
        text = f"Ventricular-like beats come in {some}{rate}."
        if (columns["beat_class"][columns["dominant"]] == "V").any():
            text += " The intervals are those of such beats."
        yield Notice("ventricular_run", f"{text} {_LOOK}")


def pause_warning(pauses: Array, fs: float, slowing: float) -> Notice | None:
    """A pause so long that the heart or an electrode has failed."""
    longest = (pauses[:, 1] - pauses[:, 0]).max() / fs if len(pauses) else 0
    if longest < _LONG_PAUSE_S:
        return None
    text = f"No QRS comes for {longest / slowing:.1f} s."
    return Notice("long_pause", f"{text} An electrode that fails quietly looks the same. {_LOOK}")


def pacing_warning(beats: Beats, dominant: Array) -> Notice | None:
    """That there is pacing, and what it means for the intervals."""
    if not (count := np.count_nonzero(beats.paced)):
        return None
    if 2 * np.count_nonzero(beats.paced_ventricle[dominant]) > np.count_nonzero(dominant):
        meaning = "those of paced beats, for which the usual limits of QRS and QT do not hold"
    elif 2 * np.count_nonzero(beats.paced[dominant]) > np.count_nonzero(dominant):
        meaning = "those of beats with a paced atrium"
    else:
        meaning = "mostly those of the other beats"
    text = f"{count} of {len(beats)} beats look paced. The intervals are {meaning}."
    return Notice("paced", text)
