from ._model import Model as Model
from ._model import shipped_path as shipped_path
