"""What the writer and the reader of ecgnn's own HL7 aECG files agree on."""

import re

AECG_FORMAT = 1
NO_SIGNAL = "MDC_ECG_NOISE_NOSIGNAL"  # aECG has no missing sample, so an annotation marks each gap
# aECG cannot hold a time of day without its date, so that stands in the document's text.
OWN_TEXT = re.compile(
    r"ecgnn aECG (?P<format>\d+)\. (?P<samples>\d+) samples\.(?: Time of day (?P<time>\S+)\.)?"
)


def own_text(samples: int, time_of_day: str | None) -> str:
    return f"ecgnn aECG {AECG_FORMAT}. {samples} samples." + (
        f" Time of day {time_of_day}." if time_of_day else ""
    )
