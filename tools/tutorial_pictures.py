"""Draw the tutorial's pictures in docs/images, from pydicom's example ECG."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from pydicom import examples

import ecgnn

IMAGES = Path(__file__).parents[1] / "docs/images"
LEADS, BEAT = ["II", "aVL", "V1", "V4"], 3
COLOURS = {"P": "tab:blue", "QRS": "tab:red", "T": "tab:green"}
POINTS = {
    "p_onset": "P", "p_offset": "P", "qrs_onset": "QRS", "qrs_offset": "QRS", "t_offset": "T",
}  # fmt: skip


def both_kinds_of_mark(record: ecgnn.Record, result: ecgnn.Result) -> Figure:
    """One beat of a few leads: the all-lead marks as lines, and each lead's own as shades."""
    beat, figure = result.beats.iloc[BEAT], Figure((7.5, 5), dpi=100, layout="constrained")
    samples = np.arange(beat.p_onset - 60, beat.t_offset + 80)
    rows = figure.subplots(len(LEADS), sharex=True)

    def ms(at: object) -> object:
        return (np.asarray(at, float) - beat.qrs_onset) * 1000 / record.fs

    for axes, lead in zip(rows, LEADS, strict=True):
        axes.plot(ms(samples), record.signal[samples, record.leads.index(lead)], "k", linewidth=1)
        waves = result.waves[(result.waves.lead == lead) & (result.waves.beat == BEAT)]
        for wave in waves.itertuples():
            axes.axvspan(*ms([wave.onset, wave.offset]), color=COLOURS[wave.wave], alpha=0.2, lw=0)
        for name, wave in POINTS.items():
            axes.axvline(ms(beat[name]), color=COLOURS[wave], linestyle="--", linewidth=1.2)
        axes.set_ylabel(f"{lead}, mV")
    rows[0].set_title("Dashed: all-lead marks (result.beats). Shaded: each lead's (result.waves)")
    rows[-1].set_xlabel("ms from the all-lead QRS onset")
    return figure


def main() -> None:
    record = ecgnn.read(examples.get_path("waveform"))
    both_kinds_of_mark(record, ecgnn.delineate(record)).savefig(IMAGES / "marks.png")


if __name__ == "__main__":
    main()
