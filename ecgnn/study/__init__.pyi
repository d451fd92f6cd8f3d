from ._extract import extract as extract
from ._hysteresis import hysteresis_rr as hysteresis_rr
