"""The XML of carts that ecgdatakit does not read: GE CardioSoft and Schiller."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ecgnn.basics.clock import Start, stated_start
from ecgnn.basics.types import Array
from ecgnn.errors import InputError


class Lead(NamedTuple):
    name: str
    unit: str
    fs: float | None
    samples: Array


def _number(parent: Element, path: str) -> float:
    try:
        return float((parent.findtext(path) or "").replace(",", "."))
    except ValueError:
        name = path.replace("{*}", "")
        raise InputError(f"The XML gives no number for {name}. Export it again.") from None


def _counts(text: str | None) -> Array:
    return np.array(re.findall(r"[^\s,;]+", text or ""), float)


def _cardiosoft(root: Element) -> Iterator[Lead]:
    """Only ``StripData``: the median beats have elements of the same names."""
    for strip in root.findall(".//{*}StripData")[:1]:
        fs, resolution = _number(strip, "{*}SampleRate"), _number(strip, "{*}Resolution")
        unit = next(strip.iterfind("{*}Resolution")).get("units", "uV").partition("per")[0]
        stated = (strip.findtext("{*}ChannelSampleCountTotal") or "0").strip()
        for wave in strip.iterfind("{*}WaveformData"):
            if len(counts := _counts(wave.text)) < int(stated):
                raise InputError(
                    f"A lead has {len(counts)} of its {stated} samples: it is corrupt."
                )
            yield Lead(wave.get("lead", ""), unit, fs, counts * resolution)


def _schiller(root: Element) -> Iterator[Lead]:
    blocks = root.iterfind(".//{*}wavedata")
    rhythms = [
        x for x in blocks if (x.findtext("{*}type") or x.get("type", "")).strip() == "ECG_RHYTHMS"
    ]
    for block in rhythms[:1]:
        fs = _number(block, "{*}resolution/{*}samplerate/{*}value")
        resolution = _number(block, "{*}resolution/{*}yres/{*}unitperbit")
        unit = (block.findtext("{*}resolution/{*}yres/{*}units") or "counts").strip()
        for channel in block.iterfind("{*}channel"):
            counts = _counts(channel.findtext("{*}data"))
            yield Lead(channel.findtext("{*}name") or "", unit, fs, counts * resolution)


def leads_in(root: Element) -> list[Lead] | None:
    """The rhythm leads of an XML document, or None if it is of neither kind."""
    reader: Callable[[Element], Iterator[Lead]]
    if root.tag.endswith("CardiologyXML"):
        reader = _cardiosoft
    elif root.find(".//{*}eventdata//{*}wavedata") is not None:
        reader = _schiller
    else:
        return None
    if not (leads := list(reader(root))):
        raise InputError("The file holds no rhythm leads. Export the ECG with its strip data.")
    return leads


def start_in(root: Element) -> Start | None:
    """When CardioSoft, Schiller or MUSE says that the recording began."""

    def texts(parent: str, *names: str) -> list[str]:
        return [(root.findtext(f".//{{*}}{parent}/{{*}}{name}") or "").strip() for name in names]

    cardiosoft = texts("ObservationDateTime", "Year", "Month", "Day", "Hour", "Minute", "Second")
    month_first, hours = texts("TestDemographics", "AcquisitionDate", "AcquisitionTime")
    stated = (
        "{}-{}-{} {}:{}:{}".format(*cardiosoft),
        "".join(texts("startdatetime", "date", "time")),
        f"{month_first[6:]}-{month_first[:5]} {hours}",
    )
    return next(filter(None, map(stated_start, stated)), None)
