"""What every reader shares: the caller's hints, and which channels are ECG leads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnn.basics.clock import Start
from ecgnn.basics.leads import millivolts_per, normalise_names, standard_name, unit_scale, upright
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._content import beating_with, likely_leads
from ecgnn.io.readers._names import Kind, kinds_of, looks_like_ecg
from ecgnn.record import MAX_LEADS, Record, _check_rate

SAME_RATE = 0.005  # two rates that differ by less than this share are one rate, rounded
_MOST_LISTED = 30


@dataclass(frozen=True)
class Hints:
    """What the caller said about a file.

    Parameters
    ----------
    fs, units, leads
        As for `ecgnn.read`.
    fallback : bool
        Whether a file's own rate, units and names win without a word, as they do in a batch.
    columns, index
        As for `ecgnn.read`.
    archive : Path, optional
        The gzip file that the file was unpacked from, beside which its sidecars are.
    overrule : bool
        Whether `units` replace the file's own in spite of `fallback`.
    start : datetime or time, optional
        When the recording began.
    """

    fs: float | None = None
    units: str | None = None
    leads: Sequence[str] | None = None
    fallback: bool = False
    columns: Sequence[str] | None = None
    index: int | None = None
    archive: Path | None = None
    overrule: bool = False
    start: Start | None = None

    @property
    def _units_win(self) -> bool:
        return bool(self.units) and (self.overrule or not self.fallback)

    def rate(self, stated: float | None) -> float:
        """Settle the sampling rate.

        Parameters
        ----------
        stated : float or None
            The file's own rate in Hz.

        Returns
        -------
        float
            The rate to use. A missing or contradicted one raises `InputError`.
        """
        if stated is None:
            return _check_rate(self.fs)
        if self.fs is None:
            return _check_rate(stated)
        given = _check_rate(self.fs)
        if abs(given - stated) <= SAME_RATE * stated:
            return given
        if self.fallback:
            return _check_rate(stated)
        raise InputError(
            f"The file gives a sampling rate of {stated:g} Hz, but --fs says {given:g}. "
            "Leave --fs out, or correct the file."
        )

    def scales(self, stated: Sequence[str | None]) -> tuple[Array, bool]:
        """Settle the units.

        Parameters
        ----------
        stated : sequence of str or None
            Each channel's unit in the file; None where it gives none.

        Returns
        -------
        scales : array
            Each channel's factor to millivolts.
        calibrated : bool
            Whether all channels are then in millivolts.
        """
        given, calibrated = unit_scale(self.units or "mV")
        own = [None if not unit or self._units_win else millivolts_per(unit) for unit in stated]
        known = {x for x in own if x is not None}
        if not self.units and len(known) == 1:
            given = known.pop()
        if not self.units and any(u and x is None for u, x in zip(stated, own, strict=True)):
            calibrated = False
        return np.array([x or given for x in own]), calibrated or None not in own

    def names(self, stated: Sequence[str]) -> list[str]:
        """Settle the channels' names.

        Parameters
        ----------
        stated : sequence of str
            The file's own, empty where it gives none.

        Returns
        -------
        list of str
            `columns` if they were given and the file names no lead itself; otherwise `stated`.
        """
        if self.columns is None:
            return list(stated)
        given = self.columns.split(",") if isinstance(self.columns, str) else list(self.columns)
        from_r = list(stated) == [f"V{n + 1}" for n in range(len(stated))]
        if any(map(looks_like_ecg, stated)) and not from_r:
            if self.fallback or normalise_names(given) == normalise_names(stated):
                return list(stated)
            raise InputError(
                f"The file names its own channels: {_listing(stated)}. Leave --columns out; "
                "--leads chooses among them."
            )
        if len(given) != len(stated):
            raise InputError(
                f"--columns (columns= in Python) has {len(given)} names, but the file has "
                f"{len(stated)} columns of samples. Name each, in order; `skip` leaves one out."
            )
        return given

    def position(self, count: int) -> int:
        """Settle which recording of a file to read.

        Parameters
        ----------
        count : int
            How many the file holds.

        Returns
        -------
        int
            `index`, counted from the start. Without one, several recordings raise `InputError`.
        """
        if self.index is None and count > 1:
            raise InputError(
                f"It holds {count} recordings. Choose one with --index (index= in Python), from "
                f"0 to {count - 1}, or measure them all with `ecgnn delineate` and --out."
            )
        index = self.index or 0
        if not isinstance(index, int | np.integer) or not -count <= index < count:
            raise InputError(f"--index must be from 0 to {count - 1} for this file, not {index!r}.")
        return int(index) % count


# Makes the record of the channels at these positions, under these names.
Build = Callable[[list[int], list[str], Hints], Record]


def _listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    shown = ("".join(filter(str.isprintable, name))[:40] for name in names[:_MOST_LISTED])
    return ", ".join(filter(None, shown)) + more


def _asked_for(leads: Sequence[str], names: list[str]) -> list[int]:
    known = {name.lower(): i for i, name in enumerate(upright(*names)[0])}
    known |= {name.lower(): i for i, name in reversed(list(enumerate(names)))}
    wanted = normalise_names([leads] if isinstance(leads, str) else leads)
    for name in wanted or [""]:
        if name.lower() not in known:
            raise InputError(f"There is no channel {name!r}. The file has {_listing(names)}.")
    return [known[name.lower()] for name in wanted]


def _choose(kinds: list[Kind], names: list[str], hints: Hints, build: Build) -> list[int]:
    named = [i for i, kind in enumerate(kinds) if kind == "ecg"]
    possible = [i for i, kind in enumerate(kinds) if kind != "other"]
    if possible == named or len(kinds) == 1:
        return possible
    # Beside II or V5, an unfamiliar name may be a further lead's. Beside "ECG" it is another input.
    if named and (len(possible) > MAX_LEADS or not any(standard_name(names[i]) for i in named)):
        return named
    try:
        # A channel that turns out not to be a lead must not contradict the caller.
        trial = build(possible, [names[i] for i in possible], replace(hints, fallback=True))
    except InputError:
        if not named:
            raise
        return named
    if named:
        kept = beating_with(trial, [possible.index(i) for i in named])
    else:
        kept = likely_leads(trial, other_sensors=len(possible) < len(kinds))
    return [possible[i] for i in kept]


def read_leads(
    names: Sequence[str],
    units: Sequence[str | None],
    hints: Hints,
    build: Build,
    stated_kinds: Sequence[Kind | None] = (),
) -> Record:
    """Read the ECG leads among a file's channels, by the one rule of all formats.

    The caller's choice comes first. Otherwise the channels that are named as ECG are taken; beside
    standard leads, so is one of an unfamiliar name that clearly shows the same beats. If none is
    named as ECG, the samples decide. The record's notes say what was left out.

    `build` makes the record of some channels from their positions, names and hints. `stated_kinds`
    are ``"ecg"`` or ``"other"`` where the file says what a channel is, apart from its name.
    """
    names = hints.names(names)
    unique = normalise_names(names)
    if not unique:
        raise InputError("The file holds no signal.")

    def built(chosen: list[int]) -> Record:
        record = build(chosen, [unique[i] for i in chosen], hints)
        if hints._units_win:
            given, stated = millivolts_per(hints.units or ""), {units[i] or "" for i in chosen}
            if others := sorted(x for x in stated if millivolts_per(x) not in (None, given)):
                record.notes.append(
                    f"units_overruled: The file says {_listing(others)}, and was read as "
                    f"{hints.units}, as was asked."
                )
        return record

    if hints.leads is not None:
        return built(_asked_for(hints.leads, unique))
    kinds = kinds_of([name.strip() for name in names], units)
    for i, kind in enumerate(stated_kinds):
        kinds[i] = kind or kinds[i]
    chosen = _choose(kinds, unique, hints, build)
    if not chosen:
        raise InputError(
            f"No channel looks like an ECG: {_listing(unique)}. Name one with --leads."
        )
    record = built(chosen)
    if left_out := [names[i] or name for i, name in enumerate(unique) if i not in chosen]:
        record.notes.append(
            f"channels_left_out: Not taken for ECG, and left out: {_listing(left_out)}. "
            "To choose the channels yourself, use --leads (leads= in Python)."
        )
    return record


def read_sampled(
    names: Sequence[str],
    units: Sequence[str | None],
    rates: Sequence[float | None],
    samples: Sequence[Array],
    hints: Hints,
    stated_kinds: Sequence[Kind | None] = (),
) -> Record:
    """`read_leads` for channels in memory that start at the same time. A unit or rate may be None.

    The record has the fastest lead's rate. A lead that ends early is missing from there on.
    """

    def build(chosen: list[int], leads: list[str], hints: Hints) -> Record:
        fastest = max(rates[i] or 0 for i in chosen) or None
        fs = hints.rate(fastest)
        scales, calibrated = hints.scales([units[i] for i in chosen])
        stretch = [(fastest or 1) / (rates[i] or fastest or 1) for i in chosen]
        lengths = [round(len(samples[i]) * k) for i, k in zip(chosen, stretch, strict=True)]
        check_fits(max(lengths) * len(chosen))
        signal = np.full((max(lengths), len(chosen)), np.nan, np.float32)
        for column, (i, length) in enumerate(zip(chosen, lengths, strict=True)):
            with np.errstate(over="ignore", invalid="ignore"):
                values = samples[i] * scales[column]
                signal[:length, column] = at_common_rate([values], length)[:, 0]
        return Record(signal, fs, leads, "mV" if calibrated else "counts")

    return read_leads(names, units, hints, build, stated_kinds)


MAX_BYTES = 1 << 30  # of a file that is read whole, and of what an archive unpacks to
MAX_VALUES = MAX_BYTES // 2  # so many 16-bit samples fit in such a file


def check_fits(values: float) -> None:
    """Refuse a signal that is too large to be held in memory.

    Parameters
    ----------
    values : float
        Its number of samples, in all leads together.
    """
    if values > MAX_VALUES:
        raise InputError(
            f"It unpacks to {values:.3g} samples; the limit for this format is {MAX_VALUES:.3g}. "
            "Use plain WFDB or EDF files, which are read in chunks."
        )


def at_common_rate(channels: Sequence[Array], samples: int) -> Array:
    """Channels that cover the same time as float32 ``(samples, channels)``, interpolated."""
    stacked = np.empty((samples, len(channels)), np.float32)
    for i, values in enumerate(channels):
        if len(values) == samples:
            stacked[:, i] = values
            continue
        # Catmull-Rom: local, so that a NaN or a chunk's edge affects only its neighbours.
        at = np.arange(samples) * (len(values) / samples)
        whole = at.astype(int)
        t = at - whole
        a, b, c, d = (values.take(whole + k, mode="clip") for k in (-1, 0, 1, 2))
        stacked[:, i] = (
            b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
        )
    return stacked
