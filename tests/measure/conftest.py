import numpy as np
import pytest
from scripted import FS, Scripted, delineator_of, drawn


@pytest.fixture
def measured(monkeypatch):
    """The result of scripted beats, whose classes and rhythm are scripted too."""

    def run(beats, seconds=None, *, signal=None, leads=None, units=None, **script):
        def rhythm(found, rr_ms, fs, extras):
            own = [min(beats, key=lambda beat: abs(beat.r_peak - at)) for at in found.r_peak]
            return {
                "beat_class": np.array([beat.kind for beat in own], "U1"),
                "class_confidence": np.ones(len(own)),
                "in_af": np.array([beat.af for beat in own], bool),
            }

        monkeypatch.setattr("ecgnn.core.rhythm.rhythm_columns", rhythm)
        if signal is None:
            signal = drawn(beats, seconds or beats[-1].at + 0.6)
        return delineator_of(Scripted(beats, **script))(signal, FS, leads=leads, units=units)

    return run
