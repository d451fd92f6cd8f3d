"""Public names of this package that are defined below it."""

from ecgnn.measure.feature_names import FEATURES as FEATURES
from ecgnn.measure.median_beat import MedianBeat as MedianBeat
