"""The sentences of the warnings that `flags` raises. docs/results.md lists them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecgnn.basics.summary_text import Notice
from ecgnn.basics.waves import VF
from ecgnn.core import limits
from ecgnn.core.flags import CODES, tallest_mv
from ecgnn.core.intervals import SOME_DOUBT
from ecgnn.core.run import Measured
from ecgnn.core.stats import median
from ecgnn.core.tables import Found, Method, Source

UNCALIBRATED = Notice("uncalibrated", "The signal is in raw counts, so ST levels are not given.")
_LOOK = "Look at the signal: this is no alarm and no diagnosis."
_FIXED = {
    "few_beats": "The summary rests on fewer than three beats.",
    "no_p_waves": "Most beats have no P wave before them, so PR and P duration are not given.",
    "p_not_measurable": (
        "P waves may be there, but are too small or noisy to measure, so PR and P duration are "
        "not given."
    ),
    "variable_pr": "PR changes widely from beat to beat, so no single PR is given.",
    "normalised_leads": (
        "Every lead spans exactly 1, as in LUDB's headers, so the values are not millivolts. ST "
        "levels and the QRS axis are not given."
    ),
    "inherited_uncertainty": (
        "This model's uncertainties were fitted for the shipped network, and may be too narrow or "
        "too wide. `ecgnn evaluate` shows how many of its errors they cover."
    ),
}
WITHOUT_OUTPUT = {  # what follows if a network lacks one
    "all_lead": "The all-lead marks are the quartiles of the leads' marks.",
    "unreadable": "Noise is not recognised as unreadable.",
    "af": "Atrial fibrillation rests on the beat classifier alone.",
    "usable": "A lead of noise counts as an ECG.",
    "ventricular": "Ventricular tachycardia and fibrillation are not sought.",
}
_OF_EACH_LEAD = {
    "flat_lead": "is flat or empty{}, and was left out there",
    "clipped_lead": "is clipped{}; its amplitudes are wrong",
    "noisy_lead": "shows no ECG{}, only noise",
}


def _percent(share: float) -> str:
    return f"{min(share, 1):.0%}" if share >= 0.01 else "under 1%"


def _extent(share: float) -> str:
    return "" if share > 0.995 else f" in {_percent(share)} of the recording"


class Wording:
    """Each method is named after its code. The `summary` is in real time, and the rest in that of
    the `source`."""

    def __init__(
        self,
        found: Found,
        measured: Measured,
        source: Source,
        summary: Mapping[str, Any],
        method: Method,
    ) -> None:
        self.found, self.measured, self.source, self.summary = found, measured, source, summary
        self._facts, self._columns = measured.assessment, measured.columns
        self._leads, self._slowing = source.leads, source.slowing
        self._thresholds, self._head = method.thresholds, method.extras.head

    def notices(self) -> Iterator[Notice]:
        for code in filter(self._facts.flags.get, CODES):
            if code in _OF_EACH_LEAD:
                for lead, share in zip(self._leads, self._facts.lead_faults[code], strict=True):
                    if share >= limits.NOTABLE_SHARE:
                        fault = _OF_EACH_LEAD[code].format(_extent(share))
                        yield Notice(code, f"Lead {lead} {fault}.")
            else:
                yield Notice(code, _FIXED.get(code) or getattr(self, code)())

    @property
    def _rate(self) -> str:
        return f"{self.source.fs * self._slowing:g} Hz"

    def _oscillation(self) -> str:
        bpm = median(self.found.quality.oscillation_bpm) * self._slowing
        if math.isnan(bpm):
            return ""
        return (
            f"oscillates about {round(bpm, -1):.0f} times a minute with no waves to mark, as in "
            "ventricular flutter or a tremor"
        )

    def ventricular_fibrillation(self) -> str:
        text = f"{self.summary[VF + '_s']:g} s look like ventricular flutter or fibrillation"
        return f"{text}, and give no beats or intervals. {_LOOK}"

    def ventricular_run(self) -> str:
        runs, bpm = self.summary["ventricular_runs"], self.summary["fastest_run_bpm"]
        rate = f", at up to {bpm:.0f} a minute" if bpm else ""
        text = f"Ventricular-like beats come in {'a run' if runs == 1 else f'{runs} runs'}{rate}."
        if (self._columns["beat_class"][self._columns["dominant"]] == "V").any():
            text += " The intervals are those of such beats."
        return f"{text} {_LOOK}"

    def long_pause(self) -> str:
        text = f"No QRS comes for {self._facts.longest_pause_s / self._slowing:.1f} s."
        return f"{text} An electrode that fails quietly looks the same. {_LOOK}"

    def paced(self) -> str:
        beats, dominant = self.found.beats, self._columns["dominant"]
        if 2 * np.count_nonzero(beats.paced_ventricle[dominant]) > np.count_nonzero(dominant):
            meaning = "those of paced beats, for which the usual limits of QRS and QT do not hold"
        elif 2 * np.count_nonzero(beats.paced[dominant]) > np.count_nonzero(dominant):
            meaning = "those of beats with a paced atrium"
        else:
            meaning = "mostly those of the other beats"
        return f"{beats.paced.sum()} of {len(beats)} beats look paced. The intervals are {meaning}."

    def mains_hum(self) -> str:
        names = np.compress(
            self._facts.lead_faults["mains_hum"] >= limits.NOTABLE_SHARE, self._leads
        )
        ripple = " In an animal, its ripple may pass for a small wave." if self._slowing > 1 else ""
        return (
            f"Strong hum of 50 or 60 Hz was taken out of {', '.join(names)} before the waves were "
            f"marked. The amplitudes of single waves still hold it.{ripple}"
        )

    def gaps(self) -> str:
        missing = self._facts.lead_faults["gaps"]
        return (
            f"Up to {max(missing.max(), 0.001):.1%} of the samples are missing, in "
            f"{', '.join(np.compress(missing > 0, self._leads))}. Nothing is measured in or across "
            f"a gap of over {limits.SHORT_GAP_MS / self._slowing:.0f} ms."
        )

    def low_snr(self) -> str:
        return (
            f"The SNR is below {self._facts.least_snr_db:g} dB"
            f"{_extent(self._facts.noisy_share)}. "
            "Do not trust the measurements without looking at the signal."
        )

    def unreadable(self) -> str:
        seconds, share = self._facts.unreadable_s, self._facts.unreadable_share
        text = (
            f"{seconds / self._slowing:.1f} s ({_percent(share)} of the recording) cannot be "
            "measured. No interval is given in or across such a stretch; the episodes list them."
        )
        if oscillation := self._oscillation():
            return f"{text} The signal there {oscillation}."
        return (
            f"{text} Check that the sampling rate is {self._rate}."
            if share >= limits.MOST_SHARE
            else text
        )

    def no_beats(self) -> str:
        quality = self.found.quality
        if (quality.high == quality.low).all():
            cause = "is flat or empty"
        else:
            cause = self._oscillation() or "is unreadable or too short"
        text = f"No beat could be marked. The signal {cause}"
        return f"{text}, or its sampling rate is not {self._rate}."

    def check_rate(self) -> str:
        def quoted(name: str) -> str:
            value = self.summary[name]
            too_few = ", too few for the recording's length" * (name == "beats")
            return "QT for this rate" if value is None else f"{name} = {value:g}{too_few}"

        odd = ", ".join(quoted(name) for name, flag in self._facts.implausible.items() if flag)
        text = f"The measurements are implausible ({odd})."
        return f"{text} Check that the sampling rate is {self._rate}."

    def partial_af(self) -> str:
        share = _percent(self._facts.af_burden)
        return (
            f"The rhythm looks like fibrillation or flutter for {share} of the readable time. "
            "PR and P duration come from the rest."
        )

    def low_confidence(self) -> str:
        """A network is unsure of any signal unlike those it was trained on."""
        some = self.measured.typical.doubt == SOME_DOUBT
        return (
            f"The QRS boundaries are {'uncertain' if some else 'too uncertain for any interval'}. "
            f"Look at the signal, and check that its sampling rate is {self._rate}."
        )

    def check_units(self) -> str:
        return (
            f"The signal spans {tallest_mv(self.found.quality):.3g} mV, which no ECG "
            "does, so ST levels are not given. State the units with --units (units= in Python)."
        )

    def second_shape(self) -> str:
        share = _percent(self._columns["second_shape"].mean())
        return (
            f"{share} of the beats have a second QRS shape. They count in the heart rate, but not "
            "in PR, QRS or QT."
        )

    def blocked_p(self) -> str:
        count = self.summary["blocked_p_waves"]
        waves = "A P wave has" if count == 1 else f"{count} P waves have"
        return (
            f"{waves} no QRS, as in second- or third-degree AV block, or after an early atrial "
            f"beat. {_LOOK}"
        )

    def limited_network(self) -> str:
        lacks = self._thresholds["lacks"]
        effects = " ".join(WITHOUT_OUTPUT.get(name, "") for name in lacks)
        return f"This network has no output for {', '.join(lacks)}. {effects}"

    def no_prediction(self) -> str:
        leads = ", ".join(self._head.order if self._head else ())
        return (
            f"The model's head has learnt from the leads {leads}. This recording has others, or "
            "one of them shows no ECG, so there is no prediction. Choose the leads with --leads."
        )
