"""What a channel's name and unit say about whether it is an ECG lead."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from ecgnn.basics.leads import is_raw, millivolts_per, standard_name

Kind = Literal["ecg", "other", "unknown"]


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.I)


_SAYS_ECG = re.compile(r"ecg|ekg|экг|electrocardio|elektrokardio|心电|心電", re.I)
_ELECTRODE = r"(i{1,3}|av[rlf]|v\d|ra|la|ll|rl)"
_LEAD = re.compile(
    rf"(?<![a-z])(lead|ml[i\d]|c[bcms]\d|v\d|mcl)|^{_ELECTRODE} ?- ?{_ELECTRODE}$|"
    r"^(i{1,3}|av[rlf])([_.]\d+|[ _-](ref|raw|filt\w*))$",
    re.I,
)
# Leads in some files, and axes or digital inputs in others.
_AXIS = re.compile(r"[xyz]", re.I)
_MAYBE_LEAD = re.compile(r"v|d[1-4]|[ae]-?[si]", re.I)
_MANY_LEADS = 6
# Computed from an ECG, or recorded about it, so that "ECG" may stand in the name.
_DERIVED = _words(
    r"hr|hrv|bpm|rr|rri|ibi|rate|resp\w*|edr|marker\w*|event\w*|annot\w*|status|trig\w*|quality|"
    r"r?peaks?|onsets?|offsets?|phase|off|impedance|label\w*|time\w*|index|count(er)?|flags?"
)
_OTHER_SIGNAL = _words(
    r"eeg|emg|eog|rsp|breath\w*|pleth\w*|ppg|bvp|abp|art|pap|cvp|icp|n?i?bp|sp[o0]2|sa[o0]2|co2|"
    r"flow|airflow|thor\w*|abd\w*|snor\w*|temp\w*|acc\w*|gyro\w*|mag|pulse|chin|leg|battery|"
    r"eda|gsr|pcg|scg|bcg|icg|light|lux|photic|sync|stim\w*|digital|n?seq\w*|packet\w*|"
    r"skip|ignore|unused|fp[z12]|[cfpo]z|[cfo][1-4]-\w+|[fpt][3-8](-\w+)?|[lr]oc|"
    r"(af|fc|ft|cp|tp|po)(z|\d+)"
)
# Not a lead either, unless the file gives it in volts.
_BOOKKEEPING = _words(r"heart|pos\w*|comment\w*|notes?|id|patient|subject|name|fs|age|sex")
_OTHER_UNIT = re.compile(r"bpm|%|m?s|hz|mmhg|ohms?|/min|1/min", re.I)
# The names under which a file gives its rate, which channel a row holds, and a unit.
RATE = re.compile(
    r"(ecg_?)?(fs|sr|srate|sfreq|fsample|freq(uency)?|rate|hz|"
    r"sampl(e|ing)[_ ]?(rate|freq(uency)?))(_?hz|_?ecg)?",
    re.I,
)
CHANNEL_KEY = re.compile(
    r"(ecg[ _]?)?(lead|ch|chan|channel|kanal|canal|ableitung|d[ée]rivation)"
    r"[ _]?(name|label|id|no|nr|number|index)?|sig(nal)?[ _]?(name|label|type)",
    re.I,
)
UNIT_KEY = re.compile(r"units?|einheit|unit[éà]|unidade?|eenheid|enhet|単位|单位|단위", re.I)
_CAMEL_HUMP = re.compile(r"(?<=[A-Za-z]{2})(?=[A-Z][a-z]{2})")
_WRAPPED_RATE = re.compile(r"\(.*hz.*\)", re.I)  # a filter's band, as in "ECG (.05 - 150 Hz)"


@lru_cache(maxsize=4096)
def kind_of(name: str, unit: str | None = None) -> Kind:
    """What one channel is, as far as its own name and unit tell."""
    volts = bool(unit and millivolts_per(unit))
    electrical = volts or not unit or is_raw(unit)
    if _AXIS.fullmatch(name) or _MAYBE_LEAD.fullmatch(name) or name.lower() == "di":
        return "ecg" if volts and unit != "V" else "unknown" if electrical else "other"
    if standard_name(name):
        return "ecg"
    words = _CAMEL_HUMP.sub(" ", _WRAPPED_RATE.sub("", name))
    if _DERIVED.search(words) or _OTHER_UNIT.fullmatch(unit or ""):
        return "other"
    if _SAYS_ECG.search(words):
        return "ecg"  # wherever it was taken: "ECG Thorax", "EEG EKG1-REF"
    if _OTHER_SIGNAL.search(words) or (not volts and _BOOKKEEPING.search(words)):
        return "other"
    if _LEAD.search(words):
        return "ecg"
    return "unknown" if electrical else "other"


def looks_like_ecg(name: str) -> bool:
    return kind_of(name, "mV") == "ecg" and not _MAYBE_LEAD.fullmatch(name)


def kinds_of(names: Sequence[str], units: Sequence[str | None]) -> list[Kind]:
    """What each channel is, with its neighbours' names to settle the ambiguous ones."""
    kinds = [kind_of(name, unit) for name, unit in zip(names, units, strict=True)]
    if "unknown" not in kinds and names[0] != "V1":
        return kinds
    if list(names) == [f"V{n + 1}" for n in range(len(names))] and not any(units):
        return ["unknown"] * len(names)  # R calls any columns so
    leads = sum(k == "ecg" and bool(standard_name(n)) for n, k in zip(names, kinds, strict=True))
    for i, name in enumerate(names):
        needed = _MANY_LEADS if _AXIS.fullmatch(name) else 1
        ambiguous = _AXIS.fullmatch(name) or _MAYBE_LEAD.fullmatch(name) or name.lower() == "di"
        if kinds[i] == "unknown" and ambiguous and leads >= needed:
            kinds[i] = "ecg"
    return kinds
