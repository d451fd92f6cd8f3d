"""The RR that QT has adapted to, and a baseline's line of QT against it."""

from ecgnn.basics.types import Array
from ecgnn.measure.qt_rr import HYSTERESIS_S, Line, qt_rr_line, weighted_rr
from ecgnn.result import Result


def hysteresis_rr(result: Result, seconds: float = HYSTERESIS_S) -> Array:
    """Weigh the RR intervals before each beat as QT does, which follows the rate late.

    Parameters
    ----------
    result : Result
        Of a recording of some minutes or more.
    seconds : float
        The time in which QT makes 95% of its change. The weights fade exponentially.

    Returns
    -------
    array
        In ms, for each row of ``result.beats``. It is NaN where too little of the time before is
        readable, as in the first minute.

    Examples
    --------
    >>> import ecgnn
    >>> record = ecgnn.simulate(100, 250, heart_rate=75, leads=["II"]).record
    >>> round(hysteresis_rr(ecgnn.delineate(record))[-1])
    800
    """
    return weighted_rr(result._beats["r_peak"] / result.fs, result._beats["rr_ms"], seconds)


def baseline_line(result: Result, seconds: float) -> Line:
    rr_ms = hysteresis_rr(result, seconds)
    return qt_rr_line(result._beats, result._spans("blocked_p"), result.fs, rr_ms)
