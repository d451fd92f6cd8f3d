"""A PDF whose traces are drawn as lines: its recordings, in millivolts."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.quality import clipped_leads
from ecgnn.errors import InputError
from ecgnn.io.readers._pdf_layout import UNNAMED, Strip, sheet_of
from ecgnn.io.readers._pdf_pages import MOST_BYTES, count_pages, read_pages
from ecgnn.io.readers._pdf_recordings import Printed, recordings_of
from ecgnn.io.readers._pdf_scale import Scale, scaled_pages
from ecgnn.io.readers._pdf_traces import Trace, find_traces
from ecgnn.io.readers.channels import Hints, check_fits, read_sampled
from ecgnn.record import MAX_FS, Record

_USUAL_RATES = np.array([200, 250, 256, 300, 360, 400, 500, 512, 600, 1000, 1024, 2000])
_COARSEST_HZ, _THINNED_HZ = 150.0, 500.0  # traces coarser than the first are read at the second
_ROUNDING_MM = 0.025  # of a vertex's place
_STRAY_MM = 0.5
_SAME_RATE = 0.005  # as a share
_SCAN = 0.15  # the share of a page that pictures cover, beyond a letter's logo


def _vertex_rate(trace: Trace, speed: float) -> float | None:
    """The sampling rate, if the trace has a vertex for each sample."""
    step = trace.width / (len(trace.x) - 1)
    off_grid = np.abs(trace.x - np.linspace(trace.x[0], trace.x[-1], len(trace.x))).max()
    if off_grid > max(0.75 * step, _ROUNDING_MM) or not _COARSEST_HZ <= speed / step <= MAX_FS:
        return None
    usual = float(_USUAL_RATES[np.abs(_USUAL_RATES - speed / step).argmin()])
    return usual if abs(usual * step / speed - 1) < _SAME_RATE else round(speed / step, 1)


def _strip(trace: Trace, left: float, scale: Scale, fs: float) -> Strip:
    """A trace in millivolts at `fs`. Time counts from the place `left`."""
    from scipy.interpolate import PchipInterpolator

    is_chest = trace.lead.startswith("V") and trace.lead[1:2].isdigit()
    gain = scale.chest_gain if is_chest else scale.gain
    values = (trace.y - trace.level) / gain
    if abs(trace.y[1] - trace.y[0]) > _STRAY_MM + np.ptp(trace.y[1:4]) * 3:
        values[0] = values[1]  # the pen was put down beside the trace
    if _vertex_rate(trace, scale.speed) != fs:
        check_fits(trace.width / scale.speed * fs)
        x, first = np.unique(trace.x, return_index=True)
        at = np.arange(x[0], x[-1] + 1e-9, scale.speed / fs)
        # Where only the vertices on a straight line were left out, it was straight.
        even = np.ptp(np.diff(x)) < np.diff(x).mean()
        values = (
            PchipInterpolator(x, values[first])(at) if even else np.interp(at, x, values[first])
        )
    start = round((trace.x[0] - left) / scale.speed * fs)
    return Strip(trace.lead, trace.row, start, values, trace.level / gain)


def _is_clipped(strip: Strip, fs: float) -> bool:
    values: Array = strip.values[None]
    return bool(clipped_leads(values, values.min(axis=1), values.max(axis=1), fs, repeats=2)[0])


def _notes(printed: Printed, fs: float) -> list[str]:
    pages, strips = printed.pages, printed.sheet.strips
    clipped = ", ".join(
        dict.fromkeys(
            s.lead.partition(UNNAMED)[0] or "a lead" for s in strips if _is_clipped(s, fs)
        )
    )
    thinned = any(_vertex_rate(t, page.scale.speed) is None for page in pages for t in page.traces)
    assumed = any(page.scale.speed_assumed for page in pages)
    confirmed = any(page.zoom.confirmed for page in pages)
    notes = {
        "thinned_trace: The print has fewer vertices than the recording had samples, so peaks may "
        "be too low and boundaries less exact. Export the samples if you can.": thinned,
        f"clipped_trace: The print cuts off the largest waves of {clipped}, whose amplitudes are "
        "therefore too small.": clipped,
        "speed_assumed: The page prints no speed, so its calibration pulse was taken to last "
        "200 ms. If it does not, every interval is wrong.": assumed,
        "scale_unconfirmed: No calibration pulse or grid confirms the page's size, or the two "
        "disagree. If it was enlarged or shrunk, every interval and amplitude may be wrong. "
        "Compare the heart rate with the printed one.": not confirmed,
        "pages_joined: The pages were read as one recording, but their traces do not clearly go "
        "on. If they are separate ECGs, save each as a PDF of its own.": printed.doubtful,
        "part_left_out: The PDF has further traces, unnamed or not continuing these.": (
            printed.sheet.incomplete
        ),
    }
    return [note for note, holds in notes.items() if holds]


def is_letter(content: bytes) -> bool:
    """Whether a PDF is whole and has text, but neither traces nor a picture that may be a scan."""
    try:
        pages = read_pages(content)
        drawn = any(page.pictured > _SCAN or find_traces(page)[0] for page in pages)
        return not drawn and any(page.has_text for page in pages) and not scaled_pages(pages)
    except Exception:  # reading it as a recording will name the cause
        return False


def _content(path: Path) -> bytes:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"The PDF is larger than the limit of {MOST_BYTES >> 20} MiB.")
    return path.read_bytes()


@lru_cache(maxsize=1)
def _recordings(content: bytes) -> tuple[list[Printed], float]:
    """And their rate. The last file's are kept, so that each does not read all pages again."""
    pages = scaled_pages(read_pages(content))
    if not pages:
        raise InputError(
            "This PDF draws no ECG as lines. It is a scan or a picture, or holds no ECG. Save the "
            "PDF from the device or its software again, or export the samples."
        )
    # Beside named leads, a trace with no name may be anything.
    unnamed = {bool(trace.lead) for page in pages for trace in page.traces} == {True, False}
    if unnamed:
        named = (replace(page, traces=[t for t in page.traces if t.lead]) for page in pages)
        pages = [page for page in named if page.traces]
    rates = [_vertex_rate(trace, page.scale.speed) for page in pages for trace in page.traces]
    fs = Counter(rates).most_common(1)[0][0] or _THINNED_HZ
    parts = []
    for page in pages:
        left = min(trace.x[0] for trace in page.traces)
        sheet = sheet_of([_strip(trace, left, page.scale, fs) for trace in page.traces], fs)
        parts.append(Printed(replace(sheet, incomplete=sheet.incomplete or unnamed), [page]))
    return recordings_of(parts, fs), fs


def pdf_names(path: Path) -> list[str] | None:
    """Each recording by the page on which it starts. One page holds one."""
    content = _content(path)
    if count_pages(content) == 1:
        return None
    return [f"page{printed.pages[0].number}" for printed in _recordings(content)[0]]


def read_pdf(path: Path, hints: Hints) -> Record:
    recordings, fs = _recordings(_content(path))
    printed = recordings[hints.position(len(recordings))]
    names, samples = printed.sheet.channels()
    count = len(names)
    record = read_sampled(names, ["mV"] * count, [fs] * count, samples, hints, ["ecg"] * count)
    record.notes += _notes(printed, fs)
    return record
