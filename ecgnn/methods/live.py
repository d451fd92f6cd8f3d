"""A streaming network that reads each sample once, for `Stream`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.run import network_input
from ecgnn.core.tables import Chunk, Marks, Source
from ecgnn.methods.neural import Neural
from ecgnn.runtime.model import CONTEXT_STRIDE, Model, state_size

_UNSETTLED = CONTEXT_STRIDE  # the newest samples, in which a spike cannot yet be told from a QRS
_PREPARED = 768  # the samples before the new ones, by which spikes and hum are judged
_OF_LEADS = ("probabilities", "usable")


class Live:
    """A method that marks a stretch from the outputs that its network has already given.

    Positions are samples at the method's rate, from the start of the stream. The network has read
    up to `fed`, and `outputs` end `delay` before that.
    """

    def __init__(self, method: Neural, network: Model, leads: Sequence[str], window: int) -> None:
        self._method, self._network, self._leads, self._window = method, network, leads, window
        self.fs, self.streams, self.identity = method.fs, True, method.identity
        self.chunk_seconds, self.margin_seconds = method.chunk_seconds, method.margin_seconds
        # A stream gives no embedding, and so no predictions.
        self.thresholds, self.extras = method.thresholds, method.extras._replace(channels=None)
        self.delay: int = network.metadata["delay_samples"]
        self.fed: int | None = None
        self.state = np.zeros(state_size(network, len(leads)), np.float32)
        self.last = np.zeros((len(leads), 1), np.float32)  # the sample that was read last
        self.outputs: dict[str, Array] = {}
        self._start = 0  # of the stretch that is to be marked

    @staticmethod
    def lag(network: Model) -> int:
        """How far the marks lie behind the newest sample."""
        return int(network.metadata["delay_samples"]) + _UNSETTLED

    def advance(self, source: Source, start: int, stop: int, is_last: bool) -> int:
        """Read the signal up to `stop`. Returns where the stretch from `start` can be marked to."""
        fed, until = start if self.fed is None else self.fed, stop if is_last else stop - _UNSETTLED
        first, step = max(fed - _PREPARED, start), source.fs / self.fs
        chunk = Chunk(first, stop, own=(round(first * step), source.samples))
        traces, in_trunk = network_input(source, self, chunk)
        block = traces[:, fed - first : until - first]
        if self.fed is not None:  # each stretch is prepared to a level of its own
            block = block + (self.last - traces[:, fed - first - 1 : fed - first])
        self.last = block[:, -1:] if block.size else self.last
        if is_last:  # as at the end of a whole recording
            block = np.hstack(
                [block, self.last.repeat(-stop % CONTEXT_STRIDE + self.delay, axis=1)]
            )
        *outputs, self.state = self._network._outputs(block, in_trunk, self.state)
        for name, new in zip(self._network._output_names, outputs, strict=False):
            kept = self._window * new.shape[-1] // block.shape[1]
            earlier = self.outputs.get(name, np.zeros((*new.shape[:-1], kept), np.float32))
            self.outputs[name] = np.concatenate([earlier[..., -kept:], new], axis=-1)
        self.fed, self._start = fed + block.shape[1], start
        return min(self.fed - self.delay, stop)

    def __call__(
        self, signal: Array, leads: Sequence[str], missing: Array | None, slowing: float
    ) -> Marks:
        """The marks of the stretch that `advance` has named, in these of the stream's leads."""
        rows, held = [self._leads.index(name) for name in leads], self.outputs["all_lead"].shape[-1]
        samples = (self.fed or 0) - self.delay - self._start

        def outputs_for(traces: Array, derived: Array) -> dict[str, Array]:
            own = {k: x[..., -samples * x.shape[-1] // held :] for k, x in self.outputs.items()}
            own |= {name: own[name][rows] for name in _OF_LEADS if name in own}
            own |= {name: own[name][..., : len(signal)] for name in ("probabilities", "all_lead")}
            return own | ({"usable": own["usable"][~derived]} if "usable" in own else {})

        return self._method(signal, leads, missing, slowing, outputs_for)

    def saved(self) -> dict[str, Array]:
        """What it knows, as arrays for a saved stream."""
        if self.fed is None:
            return {}
        own = {"fed": np.array(self.fed), "state": self.state, "last": self.last, **self.outputs}
        return {f"network_{name}": values for name, values in own.items()}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        own = {k.removeprefix("network_"): x for k, x in arrays.items() if k.startswith("network_")}
        if own:
            self.fed, self.state, self.last = int(own.pop("fed")), own.pop("state"), own.pop("last")
            self.outputs = own
