"""``method="mlp"``: the MLP locators, on the threshold method's provisional points."""

from ecgnn.basics.types import Array
from ecgnn.dsp.chain import RepresentativeBeat
from ecgnn.dsp.smoothing import smooth
from ecgnn.errors import InputError
from ecgnn.methods.classical._common import ClassicalMethod
from ecgnn.methods.classical.threshold import provisional_points
from ecgnn.methods.locator import Locator
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import Model, shipped_path


class Mlp(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        path = options.model or shipped_path("locator")
        model = Model(path, "locator", options.threads, options.providers)
        if model.metadata["window"]["context"]:
            raise InputError(f"{path} reads the context network's output, which mlp does not have.")
        self._locator, self.identity = Locator(model), model._identity

    def locate(self, beat: RepresentativeBeat) -> Array:
        return self._locator(smooth(beat.signal), provisional_points(beat)[None])[0]
