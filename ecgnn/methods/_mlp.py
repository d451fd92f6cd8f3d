"""``method="mlp"``: the MLP locators, on the threshold method's provisional points."""

from ecgnn._types import Array
from ecgnn.dsp._chain import RepresentativeBeat
from ecgnn.dsp._smoothing import smooth
from ecgnn.errors import InputError
from ecgnn.methods._base import Options
from ecgnn.methods._classical import ClassicalMethod
from ecgnn.methods._locator import Locator
from ecgnn.methods._threshold import provisional_points
from ecgnn.runtime._model import Model, shipped_path


class Mlp(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        path = options.model or shipped_path("locator")
        model = Model(path, "locator", options.threads, options.providers)
        if model.metadata["window"]["context"]:
            raise InputError(f"{path} reads the context network's output, which mlp does not have.")
        self._locator = Locator(model)

    def locate(self, beat: RepresentativeBeat) -> Array:
        return self._locator(smooth(beat.signal), provisional_points(beat)[None])[0]
