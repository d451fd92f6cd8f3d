"""Lead names and units of voltage, as files spell them."""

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
_OTHERS = ("V7", "V8", "V9", "V3R", "V4R", "V5R", "V6R", "X", "Y", "Z", "MLI", "MLII", "MLIII")
_NAMES = {name.lower(): name for name in STANDARD + _OTHERS}
_NAMES |= {"vx": "X", "vy": "Y", "vz": "Z", "di": "I", "dii": "II", "diii": "III"}
_DECORATION = re.compile(
    r"mdc_ecg_lead_|\(?(einthoven|goldberger|wilson)\)?|ecg|ekg|lead|ableitung|"
    r"d[ée]rivation|derivaci[óo]n|[\s_:.-]"
)
_UNITS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_PREFIXES = {"milli": "m", "micro": "u", "mikro": "u", "nano": "n", "μ": "u", "mc": "u"}
_RAW = ("counts", "count", "raw", "adu", "adc")


def standard_name(name: str) -> str | None:
    """The conventional spelling of an ECG lead's name, or None for any other name."""
    return _NAMES.get(_DECORATION.sub("", name.lower()))


@lru_cache(maxsize=1024)
def _tidy_name(name: str) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    return standard_name(text) or text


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
    key = re.sub(r"volts?$", "v", unicodedata.normalize("NFKC", units).strip().lower())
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
