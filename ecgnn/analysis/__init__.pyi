from ._moved import FEATURES as FEATURES
from ._moved import MedianBeat as MedianBeat
from ._t_morphology import t_wave_morphology as t_wave_morphology
from ._transformer import EmbeddingTransformer as EmbeddingTransformer
from ._transformer import FeatureTransformer as FeatureTransformer
from .fit_tables import Decomposition as Decomposition
from .fit_tables import decompose as decompose
from .noise_estimate import estimate_noise as estimate_noise
