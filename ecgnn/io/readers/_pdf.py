"""A PDF whose traces are drawn as lines: their scale, and their places in time."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.quality import clipped_leads
from ecgnn.errors import InputError
from ecgnn.io.readers._pdf_layout import Sheet, Strip, joined_sheets, sheet_of
from ecgnn.io.readers._pdf_pages import MOST_BYTES, Page, read_pages
from ecgnn.io.readers._pdf_traces import Pulse, Trace, find_traces, named_traces
from ecgnn.io.readers.channels import Hints, check_fits, read_sampled
from ecgnn.record import MAX_FS, Record

_USUAL_RATES = np.array([200, 250, 256, 300, 360, 400, 500, 512, 600, 1000, 1024, 2000])
_COARSEST_HZ, _THINNED_HZ = 150.0, 500.0  # traces coarser than the first are read at the second
_ROUNDING_MM = 0.025  # of a vertex's place
_STRAY_MM = 0.5
_PULSE_S, _PULSE_SPEEDS = 0.2, (25.0, 50.0)
_LIKELY_ZOOM = (0.6, 1.6)  # beyond it, a pulse shows a halved or doubled gain
_SAME = 0.02  # as a share
_UNKNOWN_SCALE = "so its scale is not known. Print the ECG with its speed and gain, or export it."


@dataclass
class _Scale:
    """In mm of the page, to a second and to a millivolt."""

    speed: float
    gain: float
    chest_gain: float
    assumed: bool = False


def _scale(page: Page, pulses: list[Pulse]) -> _Scale:
    """The printed one, shrunk as far as the pulse shows that the page was. Or else the pulse's."""
    heights = [pulse.height for pulse in pulses]
    one_height = bool(heights) and np.ptp(heights) < _SAME * max(heights)
    if len(page.speeds) > 1 or (len(page.gains) != 1 and not one_height):
        many = len(page.speeds) > 1 or len(page.gains) > 1
        cause = "several speeds or gains" if many else "no gain and has no one calibration pulse"
        raise InputError(f"The page prints {cause}, {_UNKNOWN_SCALE}")
    gain = min(page.gains) if len(page.gains) == 1 else heights[0]
    chest_gain = page.chest_gain or gain
    zoom = max(heights) / max(gain, chest_gain) if heights else 1
    if heights and not one_height and gain == chest_gain:
        raise InputError(f"The page's calibration pulses differ in height, {_UNKNOWN_SCALE}")
    if not _LIKELY_ZOOM[0] < zoom < _LIKELY_ZOOM[1]:
        raise InputError(f"The page's calibration pulse contradicts its gain, {_UNKNOWN_SCALE}")
    zoom = 1 if abs(zoom - 1) < _SAME else zoom
    if page.speeds:
        return _Scale(zoom * min(page.speeds), zoom * gain, zoom * chest_gain)
    for speed in _PULSE_SPEEDS:
        if pulses and abs(pulses[0].width / (zoom * speed * _PULSE_S) - 1) < 0.1:
            return _Scale(zoom * speed, zoom * gain, zoom * chest_gain, assumed=True)
    raise InputError(f"The page prints no speed and has no pulse of 200 ms, {_UNKNOWN_SCALE}")


def _vertex_rate(trace: Trace, speed: float) -> float | None:
    """The sampling rate, if the trace has a vertex for each sample."""
    step = trace.width / (len(trace.x) - 1)
    off_grid = np.abs(trace.x - np.linspace(trace.x[0], trace.x[-1], len(trace.x))).max()
    if off_grid > max(0.75 * step, _ROUNDING_MM) or not _COARSEST_HZ <= speed / step <= MAX_FS:
        return None
    usual = float(_USUAL_RATES[np.abs(_USUAL_RATES - speed / step).argmin()])
    return usual if abs(usual * step / speed - 1) < _SAME / 4 else round(speed / step, 1)


def _strip(trace: Trace, left: float, scale: _Scale, fs: float) -> Strip:
    """A trace in millivolts at `fs`. Time counts from the place `left`."""
    from scipy.interpolate import PchipInterpolator

    is_chest = trace.lead.startswith("V") and trace.lead[1:2].isdigit()
    values = (trace.y - trace.level) / (scale.chest_gain if is_chest else scale.gain)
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
    return Strip(trace.lead, trace.row, round((trace.x[0] - left) / scale.speed * fs), values)


def _scaled_pages(pages: list[Page]) -> list[tuple[list[Trace], _Scale]]:
    """The traces of each page that has any. A page with no scale takes that of the one before."""
    scaled: list[tuple[list[Trace], _Scale]] = []
    for before, page in zip([pages[0], *pages], pages, strict=False):
        page.speeds = page.speeds or before.speeds
        if not page.gains:
            page.gains, page.chest_gain = before.gains, before.chest_gain
        traces, pulses = find_traces(page)
        if traces:
            continued = (
                scaled and not pulses and (page.speeds, page.gains) == (before.speeds, before.gains)
            )
            scale = scaled[-1][1] if continued else _scale(page, pulses)
            scaled.append((named_traces(traces, page.labels), scale))
    return scaled


def _is_clipped(strip: Strip, fs: float) -> bool:
    values: Array = strip.values[None]
    return bool(clipped_leads(values, values.min(axis=1), values.max(axis=1), fs, repeats=2)[0])


def _notes(sheets: list[Sheet], fs: float, thinned: bool, assumed: bool, lost: bool) -> list[str]:
    strips = (strip for sheet in sheets for strip in sheet.strips)
    clipped = ", ".join(dict.fromkeys(s.lead or "a lead" for s in strips if _is_clipped(s, fs)))
    notes = {
        "thinned_trace: The print has fewer vertices than the recording had samples, so peaks may "
        "be too low and boundaries less exact. Export the samples if you can.": thinned,
        f"clipped_trace: The print cuts off the largest waves of {clipped}, whose amplitudes are "
        "therefore too small.": clipped,
        "speed_assumed: The page prints no speed, so its calibration pulse was taken to last "
        "200 ms. If it does not, every interval is wrong.": assumed,
        "part_left_out: The PDF has further traces, unnamed or not continuing these.": lost,
    }
    return [note for note, holds in notes.items() if holds]


def has_traces(content: bytes) -> bool:
    """Whether a PDF is an ECG that `read_pdf` can try, and no letter or scan."""
    try:
        return any(find_traces(page)[0] for page in read_pages(content))
    except Exception:
        return False


def read_pdf(path: Path, hints: Hints) -> Record:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"The PDF is larger than the limit of {MOST_BYTES >> 20} MiB.")
    pages = _scaled_pages(read_pages(path.read_bytes()))
    if not pages:
        raise InputError(
            "This PDF draws no ECG as lines. It is a scan or a picture, or holds no ECG. Save the "
            "PDF from the device or its software again, or export the samples."
        )
    # Beside named leads, a trace with no name may be anything.
    named = [([t for t in traces if t.lead], scale) for traces, scale in pages]
    unnamed = any(x for x, _ in named) and any(not t.lead for x, _ in pages for t in x)
    pages = [page for page in named if page[0]] if unnamed else pages
    rates = [_vertex_rate(trace, scale.speed) for traces, scale in pages for trace in traces]
    fs = Counter(rates).most_common(1)[0][0] or _THINNED_HZ
    sheets = []
    for traces, scale in pages:
        left = min(trace.x[0] for trace in traces)
        sheets.append(sheet_of([_strip(trace, left, scale, fs) for trace in traces], fs))
    whole = joined_sheets(sheets, fs)
    names, samples = whole.channels()
    count = len(names)
    record = read_sampled(names, ["mV"] * count, [fs] * count, samples, hints, ["ecg"] * count)
    assumed = any(scale.assumed for _, scale in pages)
    record.notes += _notes(sheets, fs, None in rates, assumed, whole.incomplete or unnamed)
    return record
