"""From the named arrays of a NumPy, MATLAB or HDF5 file to a record, or to several.

A variable's key is its path through structs and groups, such as ``recording/ecg``. Its value is
an array, or something that reads like one when it is indexed.
"""

import re
from typing import Any

import numpy as np

from ecgnn.basics.clock import stated_start
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import counts_up, names_time, rate_from_interval
from ecgnn.io.readers._columns import Column, Title, record_from_columns, split_unit
from ecgnn.io.readers._names import RATE, Kind, kind_of, looks_like_ecg
from ecgnn.io.readers.channels import Hints, check_fits
from ecgnn.record import MAX_LEADS, Record, _as_columns, _check_size

Variables = dict[str, Any]
_NAMES = re.compile(
    r"leads?|channels|(lead|ch|chan|channel|sig|signal)s?_?(names?|labels?|order)|columns", re.I
)
_VAGUE_NAMES = re.compile(r"labels?|names?|titles?|desc(ription)?|channel|sensor", re.I)
_NAME_FIELDS = ("lead", "label", "name", "sensor", "Lead", "Label", "Name", "title")
_UNITS = re.compile(r"units?", re.I)
_SIGNAL = re.compile(r"signals?|sig|val(ues)?|data|x|tracings|waveforms?|samples|p_signal", re.I)
# Times if they count up: `ts` is also short for a time series.
_START = re.compile(r"start|(start_?)?(date|time|datetime)", re.I)
_MAYBE_TIME = re.compile(r"t[_ ]?(s|t|m|x|ms|secs?|vec\w*|axis)|secs?|seconds|stamps?|x", re.I)
_ID = re.compile(r"(\w+_)?ids?|(record|file|exam)_?names?|records", re.I)
_SHORTEST_RECORDING = 200  # samples; an axis with fewer is not time
_MOST_IDS = 10_000_000


def _leaf(key: str) -> str:
    """A variable's own name, without its place in a cell array."""
    return next((part for part in reversed(key.split("/")) if not part.isdigit()), "")


def _parent(key: str) -> str:
    return key.rpartition("/")[0]


def _strings(values: Any) -> list[str]:
    cells = np.asarray(values[...]).ravel().tolist()
    return [(c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip() for c in cells]


def _texts(variables: Variables) -> dict[str, list[str]]:
    """The short lists of text. The same field of a struct array's elements is one list."""
    texts: dict[str, list[str]] = {}
    for key, values in variables.items():
        if values.dtype.kind in "USO" and values.size <= MAX_LEADS:
            texts.setdefault(re.sub(r"/\d+(?=/|$)", "", key), []).extend(_strings(values))
    return texts


def _lead_names(texts: dict[str, list[str]], count: int) -> list[str]:
    for key, names in sorted(texts.items(), key=lambda item: not _NAMES.fullmatch(_leaf(item[0]))):
        if len(names) == 1 and count > 1:
            names = [name.strip(" '\"") for name in re.split("[,;]", names[0].strip("[]"))]
        sure, familiar = _NAMES.fullmatch(_leaf(key)), sum(map(looks_like_ecg, names))
        likely = familiar and (familiar > 1 or _VAGUE_NAMES.fullmatch(_leaf(key)))
        if len(names) == count and (sure or likely):
            return names
        if sure and familiar:
            raise InputError(f"The file has {len(names)} lead names for {count} leads.")
    return [""] * count


def _rate(variables: Variables, texts: dict[str, list[str]], signal: str) -> float | None:
    """The rate that stands nearest to the signal. Of several as near, none is guessed."""
    numbers = {
        key: float(np.asarray(values[...]).flat[0])
        for key, values in variables.items()
        if values.dtype.kind in "iuf"
        and 0 < values.size <= MAX_LEADS
        and (RATE.fullmatch(_leaf(key)) or _leaf(key) == "isi")
        and np.ptp(values[...]) == 0
    }
    if "isi" in numbers:  # AcqKnowledge's export gives the time between samples
        return rate_from_interval(f"{numbers['isi']} {''.join(texts.get('isi_units', ['ms']))}")
    for key, cells in texts.items():
        if RATE.fullmatch(_leaf(key)) and (
            found := re.fullmatch(r"(\d+\.?\d*) ?(Hz)?", "".join(cells))
        ):
            numbers[key] = float(found[1])

    def nearness(key: str) -> tuple[bool, int]:
        above = f"{signal}/".startswith(f"{_parent(key)}/") or "/" not in key
        return "ecg" in _leaf(key).lower(), key.count("/") if above else -1

    nearest = max(map(nearness, numbers), default=None)
    rates = {rate for key, rate in numbers.items() if nearness(key) == nearest}
    return rates.pop() if len(rates) == 1 else None


def _kind(variables: Variables, key: str) -> Kind:
    return kind_of(split_unit(_stated_name(variables, key))[0])


def _is_time(key: str) -> bool:
    return names_time(*split_unit(_leaf(key))) and not looks_like_ecg(_leaf(key))


def _axes(values: Any) -> int:
    return sum(size > 1 for size in values.shape)


def _signal_keys(variables: Variables) -> list[str]:
    """The variables that hold the samples."""
    sizes = {
        key: values.size
        for key, values in variables.items()
        if values.dtype.kind in "iuf" and values.size > 1 and not _is_time(key)
    }
    if not sizes:
        raise InputError("The file holds no array of real numbers, or an empty one.")
    longest = max(max(variables[key].shape) for key in sizes)
    long = [k for k in sizes if max(variables[k].shape) >= min(longest, _SHORTEST_RECORDING)]
    named = [key for key in long if _kind(variables, key) == "ecg"]
    long = [key for key in long if 2 * max(variables[key].shape) > longest]
    likely = named or [key for key in long if _SIGNAL.fullmatch(_leaf(key))]
    if any(_leaf(key).lower() == "x" and _axes(variables[key]) == 1 for key in likely):
        likely = long if any(_leaf(key).lower() == "y" for key in long) else likely
    likely = likely or [key for key in long if _kind(variables, key) != "other"] or long
    largest = max(sizes[key] for key in likely)
    parallel = len({_leaf(key) for key in likely}) == 1  # the same field of several structs
    return [key for key in likely if parallel or 2 * sizes[key] > largest]


def _recording_axis(shape: tuple[int, ...]) -> int:
    """The first axis of a stack, unless that must be time or leads, as is MATLAB's habit."""
    first, second, third = [axis for axis, size in enumerate(shape) if size > 1]
    rest = sorted((shape[second], shape[third]))
    if rest[1] < _SHORTEST_RECORDING or rest[0] > MAX_LEADS:
        return third
    leads_first = shape[first] in (8, 12, 15) and rest[0] not in (2, 3, 6, 8, 12, 15)
    return third if leads_first and shape[second] > shape[third] else first


def _is_stack(values: Any) -> bool:
    """Whether an array is (n, samples, leads), also with a single lead."""
    single = values.ndim == 3 and _axes(values) == 2 and values.shape[0] > 1
    return _axes(values) == 3 or (single and max(values.shape[1:]) >= _SHORTEST_RECORDING)


def _stack_axis(values: Any) -> int:
    return _recording_axis(values.shape) if _axes(values) == 3 else 0


def _ids(variables: Variables, count: int) -> list[str]:
    for key, values in variables.items():
        if _ID.fullmatch(_leaf(key)) and values.size == count and values.dtype.kind in "iuUSO":
            if len(set(ids := _strings(values))) == count:
                return ids
    return [str(index) for index in range(count)]


def _are_recordings(variables: Variables, keys: list[str]) -> bool:
    """Whether several arrays are a recording each, and not the channels of one."""
    if len(keys) < 2:
        return False
    vectors = all(_axes(variables[key]) == 1 for key in keys)
    if len({_leaf(key) for key in keys}) > 1:
        # HDF5 files of cohorts often have one array for each recording, named by its number.
        return not vectors and len({re.sub(r"\d+", "", key) for key in keys}) == 1
    named = any(looks_like_ecg(_stated_name(variables, key)) for key in keys)
    return not (vectors and named and len({_stated_name(variables, key) for key in keys}) > 1)


def _stated_name(variables: Variables, key: str) -> str:
    """A vector's name: that in its attributes or in the struct that it is the data of."""
    is_data = _SIGNAL.fullmatch(_leaf(key)) and "/" in key and _leaf(key).lower() != "x"
    for scope in (key, _parent(key)) if is_data else (key,):
        for field in _NAME_FIELDS:
            text = variables.get(f"{scope}/{field}")
            if text is not None and text.dtype.kind in "USO" and text.size == 1:
                if kind_of(name := _strings(text)[0]) != "unknown":
                    return name
    return _leaf(_parent(key)) if is_data else _leaf(key)


def recording_names(variables: Variables) -> list[str] | None:
    """What the recordings are called, if the variables hold several."""
    keys = _signal_keys(variables)
    if _are_recordings(variables, keys):
        parents = [_parent(key) for key in keys]
        return parents if len(set(parents)) == len(keys) else keys
    if len(keys) == 1 and _is_stack(stack := variables[keys[0]]):
        count = stack.shape[_stack_axis(stack)]
        if count > _MOST_IDS:
            raise InputError(f"It claims {count} recordings; the limit is {_MOST_IDS}. Split it.")
        return _ids(variables, count)
    return None


def _one_recording(variables: Variables, hints: Hints) -> tuple[Variables, list[str]]:
    """The variables of the recording that is asked for, and those that hold its samples."""
    keys = _signal_keys(variables)
    if _are_recordings(variables, keys):
        key = keys[hints.position(len(keys))]
        scopes = {other: _parent(other) for other in keys}
        siblings = len(set(scopes.values())) == 1
        foreign = {other if siblings else scope for other, scope in scopes.items() if other != key}

        def is_own(name: str) -> bool:
            parts = name.split("/")
            return not any("/".join(parts[: n + 1]) in foreign for n in range(len(parts)))

        return {name: values for name, values in variables.items() if is_own(name)}, [key]
    if len(keys) == 1 and _is_stack(stack := variables[keys[0]]):
        axis = _stack_axis(stack)
        check_fits(stack.size / stack.shape[axis])
        where = (*[slice(None)] * axis, hints.position(stack.shape[axis]))
        return variables | {keys[0]: np.asarray(stack[where])}, keys
    hints.position(1)
    return variables, keys


def _signal_columns(
    variables: Variables, keys: list[str], texts: dict[str, list[str]]
) -> list[Column]:
    if len(keys) > 1:
        if len({variables[k].size for k in keys}) > 1 or any(_axes(variables[k]) > 1 for k in keys):
            raise InputError(
                f"Several arrays could be the ECG: {', '.join(keys[:9])}. Name it `ecg`."
            )
        channels = [np.asarray(variables[key][...]).ravel() for key in keys]
        titles = [Title(*split_unit(_stated_name(variables, key))) for key in keys]
    else:
        named = next((len(v) for k, v in texts.items() if _NAMES.fullmatch(_leaf(k))), None)
        signal = _as_columns(np.asarray(variables[keys[0]][...]), named)
        _check_size(*signal.shape)
        channels = list(signal.T)
        titles = [Title(*split_unit(name)) for name in _lead_names(texts, len(channels))]
        name, unit = split_unit(_stated_name(variables, keys[0]))
        kind = kind_of(name)
        if len(titles) == 1 and not titles[0].name and kind != "unknown":
            titles = [Title("" if name.lower() == "ecg" else name, unit, kind)]
        elif kind == "ecg":
            titles = [Title(title.name, title.unit or unit) for title in titles]
    stated = {k: v for k, v in texts.items() if _UNITS.fullmatch(_leaf(k)) and v}
    for place, title in enumerate(titles):
        key = keys[place % len(keys)]
        title.unit = title.unit or _unit(variables, stated, key, place, len(titles))
    return [Column(t, values.astype(float)) for t, values in zip(titles, channels, strict=True)]


def record_from_variables(variables: Variables, hints: Hints) -> Record:
    """The recording that the variables hold, or the one of them that `hints` asks for."""
    variables, keys = _one_recording(variables, hints)
    check_fits(sum(variables[key].size for key in keys))
    texts = _texts(variables)
    with np.errstate(invalid="ignore", over="ignore"):
        columns = _signal_columns(variables, keys, texts)
        # Other vectors as long are the times, or channels that the notes should name.
        shape = (len(columns[0].values), 1)
        beside = [
            key
            for key, values in variables.items()
            if values.dtype.kind in "iuf" and (values.size, _axes(values)) == shape
            if key not in keys and (_is_time(key) or hints.columns is None)
        ]
        check_fits(shape[0] * (len(columns) + len(beside)))
        for key in beside:
            values = np.asarray(variables[key][...], float).ravel()
            title = Title(*split_unit(_leaf(key)), kind=None if _is_time(key) else "other")
            if _MAYBE_TIME.fullmatch(title.name) and counts_up(values):
                title = Title("time", title.unit)
            columns.append(Column(title, values))
    record = record_from_columns(columns, _rate(variables, texts, keys[0]), hints)
    stated = (" ".join(x) for key, x in texts.items() if _START.fullmatch(_leaf(key)))
    record.start = stated_start(" ".join(stated)) or record.start
    return record


def _unit(
    variables: Variables, stated: dict[str, list[str]], key: str, place: int, count: int
) -> str | None:
    """A channel's unit: that of its own attributes or struct, or else the file's."""
    for scope in (key, _parent(key)):
        for name in ("units", "unit", "Units", "Unit"):
            own = variables.get(f"{scope}/{name}")
            if own is not None and own.dtype.kind in "USO" and own.size in (1, count):
                return _strings(own)[place % own.size] or None
    # The attribute of another array, such as the times' "s", is not the signal's.
    shared = (v for k, v in stated.items() if _parent(k) not in variables and len(v) in (1, count))
    units = next(shared, [""])
    return units[place % len(units)] or None
