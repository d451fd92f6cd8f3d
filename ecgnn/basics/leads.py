"""Lead names and units of voltage as files spell them, and the range of an ECG."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ecgnn.errors import InputError

STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
INDEPENDENT = ("I", "II", *STANDARD[6:])
LIMB_FROM_I_II = {
    "I": (1.0, 0.0), "II": (0.0, 1.0), "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0),
}  # fmt: skip
MIN_FS, MAX_FS = 100.0, 10_000.0  # Hz
RANGE_MV = (0.05, 50.0)  # of an ECG's tallest lead, peak to peak
_OTHERS = ("V7", "V8", "V9", "V3R", "V4R", "V5R", "V6R", "X", "Y", "Z", "MLI", "MLII", "MLIII")
_NAMES = {name.lower(): name for name in STANDARD + _OTHERS}
_NAMES |= {"vx": "X", "vy": "Y", "vz": "Z", "di": "I", "dii": "II", "diii": "III"}
# "Lead" as carts and the translations of Apple's Health app have it.
_DECORATION = re.compile(
    r"mdc_ecg_(lead|elec_potl)_|\(?(einthoven|goldberger|wilson)\)?|ecg|ekg|экг|lead|ableitung|"
    r"d[ée]riva(tion|ci[óo]n?|zione|ção|ți[ae]|syon)|afleiding|a[fv]ledning|kytkentä|svod|zvod|"
    r"odprowadzenie|odvod|elvezetés|sadapan|отведение|відведення|απαγωγή|导联|導程|導聯|誘導|第|"
    r"유도|리드"
)
_SEPARATOR = re.compile(r"[\s_:.-]+")
# A minus that stands before the name and does not join it to a word, unlike that of ECG-II.
_INVERTED = re.compile(r"(?:^'?|(?<=[\s_:(-]))-(?=[^\W\d])|^- |\(-\)|minus|neg(ative)?|inv(erted)?")
# A lead by its electrodes, as in Shimmer's `Name_ECG_LA-RA_24BIT_CAL`. `RA-LA` is not taken: some
# write it for lead I, and some for its inverse.
_ELECTRODES = re.compile(
    r"(?:.*(?:ecg|ekg|exg|lead)\d?[\s_:(-]*)?(l[al]|vx)[\s_]*-[\s_]*([rl][al])\)?"
    r"(?:[\s_]+(?:\d+bit|cal|raw))*"
)
_BETWEEN = {("la", "ra"): "I", ("ll", "ra"): "II", ("ll", "la"): "III"}
_UNITS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_PREFIXES = {
    "milli": "m", "micro": "u", "mikro": "u", "nano": "n", "μ": "u", "mc": "u",
    "мкв": "uv", "мв": "mv",
}  # fmt: skip
_RAW = (
    "counts", "count", "raw", "adu", "adc", "lsb", "bits", "au", "a.u", "nu",
    "no_units", "no units", "unitless", "arbitrary",
)  # fmt: skip


@lru_cache(maxsize=1024)
def standard_name(name: str) -> str | None:
    """The conventional spelling of an ECG lead's name, or None for any other name.

    An inverted lead keeps its sign (``-aVR``). A difference such as ``I-II`` is no standard lead.
    """
    text = unicodedata.normalize("NFKC", name).lower().replace("−", "-").replace("–", "-").strip()
    if electrodes := _ELECTRODES.fullmatch(text):
        return _BETWEEN.get((electrodes[1], electrodes[2]))
    text, inversions = _INVERTED.subn(" ", text)
    if inversions:
        text = text.replace("(", " ").replace(")", " ")
    words = [word for word in _SEPARATOR.split(_DECORATION.sub(" ", text)) if word]
    known = _NAMES.get("".join(words))
    if known is None or sum(word in _NAMES for word in words) > 1:
        return None
    return f"-{known}" if inversions else known


@lru_cache(maxsize=1024)
def _tidy_name(name: str) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    electrodes = _ELECTRODES.fullmatch(text.lower())
    return standard_name(text) or ("V" if electrodes and electrodes[1] == "vx" else text)


@lru_cache(maxsize=64)
def upright(*given: str) -> tuple[tuple[str, ...], tuple[float, ...]]:
    """Normalised names with ``-aVR`` as ``aVR``, and the sign by which to multiply each lead."""
    names = normalise_names(given)
    turned = [n[0] == "-" and n[1:] in _NAMES.values() and n[1:] not in names for n in names]
    return (
        tuple(name[1:] if turn else name for name, turn in zip(names, turned, strict=True)),
        tuple(-1.0 if turn else 1.0 for turn in turned),
    )


def normalise_names(names: Sequence[str]) -> list[str]:
    """Conventional, unique, printable lead names."""
    unique: list[str] = []
    for number, name in enumerate(names, 1):
        base = _tidy_name(str(name)) or f"ch{number}"
        candidate, copy = base, 1
        while candidate in unique or candidate == "all":
            copy += 1
            candidate = f"{base}_{copy}"
        unique.append(candidate)
    return unique


@lru_cache(maxsize=64)
def _unit_key(units: str) -> str:
    key = re.sub(r"volts?$", "v", unicodedata.normalize("NFKC", units).strip(" .").lower())
    for long, short in _PREFIXES.items():
        key = key.replace(long, short)
    return key


def millivolts_per(units: str) -> float | None:
    """Millivolts in one of `units`, or None if that is not a voltage."""
    return _UNITS.get(_unit_key(units))


def is_raw(units: str) -> bool:
    return _unit_key(units) in _RAW


def unit_scale(units: str) -> tuple[float, bool]:
    """The factor to millivolts of a unit that the user gave, and whether it is calibrated."""
    if is_raw(str(units)):
        return 1.0, False
    scale = millivolts_per(str(units))
    if scale is None:
        raise InputError(f"Unknown units {units!r}. Use mV, uV, V, nV or counts.")
    return scale, True
