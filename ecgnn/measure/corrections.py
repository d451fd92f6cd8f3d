"""What a reader has said of beats and episodes, beyond where the marks lie."""

from collections.abc import Mapping

import numpy as np

from ecgnn.basics.summary_text import Notice
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, WAVES
from ecgnn.dsp.spans import merged, overlap
from ecgnn.labels.table import PERSON, Labels, anchors, beats_at, beats_by_time, is_beat
from ecgnn.measure.found import Beats

_MOVED_SAMPLES = 1.5  # an R peak that lies nearer the method's was only rounded
_OF_BEATS = ("ventricular_run", "pause", "blocked_p")  # episodes that follow from the beats


class Corrections:
    """Labels, matched with the beats that were measured from them. Moves their R peaks."""

    def __init__(self, labels: Labels, beats: Beats) -> None:
        self._labels = labels
        rows = labels.rows[(labels.rows.lead == ALL_LEADS) & (labels.rows.confidence == PERSON)]
        if labels.covered is not None:
            rows = rows[rows.beat != NO_BEAT]
            r_peak = np.sort(anchors(labels.rows)[is_beat(labels.rows)])
            rows.beat = beats_at(r_peak[rows.beat], beats.r_peak, labels.fs)
        else:
            rows.beat = beats_by_time(rows, beats.r_peak, labels.fs)
        self._rows = rows = rows[rows.beat != NO_BEAT]
        qrs = rows[rows.wave == QRS]
        moved = qrs[np.abs(qrs.peak - beats.r_peak[qrs.beat]) > _MOVED_SAMPLES]
        self._r_peak = beats.r_peak = beats.r_peak.copy()
        beats.r_peak[moved.beat] = moved.peak
        after_moved = np.isin(np.arange(len(beats)), moved.beat + 1)
        beats.r_before = np.where(after_moved, np.nan, beats.r_before)

    def _inside(self, kind: str, verdict: str) -> Array:
        return overlap(merged(self._labels.spans(kind, verdict)), self._r_peak, self._r_peak)

    def findings(self, columns: dict[str, Array]) -> dict[str, Array]:
        """The beats' classes and rhythm as corrected, and which of their waves a person placed."""
        numbers, classes = np.arange(len(self._r_peak)), self._labels.classes
        letters = np.where(self._inside("ventricular_run", "confirmed"), "V", "")
        beat = beats_at(np.array([*classes], float), self._r_peak, self._labels.fs)
        letters[beat[beat != NO_BEAT]] = np.array([*classes.values()], "U1")[beat != NO_BEAT]
        given = letters != ""
        not_vt = (given & (letters != "V")) | self._inside("ventricular_run", "rejected")
        return columns | {
            "beat_class": np.where(given, letters, columns["beat_class"]),
            "class_confidence": np.where(given, 1.0, columns["class_confidence"]),
            "in_af": columns["in_af"] & ~self._inside("af", "rejected")
            | self._inside("af", "confirmed"),
            "in_vt": columns["in_vt"] & ~not_vt,
            **{
                f"{name.lower()}_corrected": np.isin(
                    numbers, self._rows.beat[self._rows.wave == wave]
                )
                for wave, name in enumerate(WAVES)
            },
            "class_corrected": given,
        }

    def episodes(self, episodes: Mapping[str, Array]) -> dict[str, Array]:
        """Without the rejected ones. A confirmed one that is not found again is added."""
        corrected = dict(episodes)
        for kind in _OF_BEATS:
            spans, confirmed = episodes[kind], merged(self._labels.spans(kind, "confirmed"))
            middles = spans.mean(axis=1)
            spans = spans[~overlap(merged(self._labels.spans(kind, "rejected")), middles, middles)]
            lacking = ~overlap(merged(spans), confirmed.mean(axis=1), confirmed.mean(axis=1))
            spans = np.concatenate([spans, confirmed[lacking]])
            corrected[kind] = spans[np.argsort(spans[:, 0])]
        return corrected

    def warning(self) -> Notice | None:
        """That the reader rejected the recording."""
        status, _, _, reason = self._labels.review
        text = f"Its reader rejected this recording{f': {reason}' if reason else '.'}"
        return Notice("rejected", text) if status == "rejected" else None
