from ._folder import evaluate_folder as evaluate_folder
from ._statistics import CSE_LIMITS as CSE_LIMITS
from ._statistics import IEC_LIMITS as IEC_LIMITS
from ._statistics import agreement as agreement
from .following import follow_changes as follow_changes
from .protocol import evaluate as evaluate
from .stress import noise_stress as noise_stress
