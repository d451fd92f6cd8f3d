"""An ONNX model with the metadata that inference needs."""

import base64
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import check_version
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError

_GRAPH, _INITIALIZER = 7, 5  # field numbers in onnx.proto: of a model, and of its graph
_NUMBER, _BYTES = 0, 2  # the two wire types of protocol buffers that those messages use


def _read_number(content: bytes, at: int) -> tuple[int, int]:
    """A number is stored seven bits to a byte, lowest first. Returns it and where it ends."""
    number = shift = 0
    while content[at] > 127:
        number, shift, at = number | (content[at] - 128) << shift, shift + 7, at + 1
    return number | content[at] << shift, at + 1


def _number(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + _number(value // 128)


def _field(number: int, content: bytes) -> bytes:
    return _number(number << 3 | _BYTES) + _number(len(content)) + content


def _fields(message: bytes, wanted: int) -> Iterator[bytes]:
    at = 0
    while at < len(message):
        key, at = _read_number(message, at)
        length, at = _read_number(message, at)
        if key % 8 != _NUMBER:
            at += length
            if key >> 3 == wanted:
                yield message[at - length : at]


def weights_of(model: bytes) -> bytes:
    """A model that has nothing but the weights of this one. The base install lacks onnx."""
    weights = (x for graph in _fields(model, _GRAPH) for x in _fields(graph, _INITIALIZER))
    return _field(_GRAPH, b"".join(_field(_INITIALIZER, weight) for weight in weights))


# Format 1 has no name, thresholds or parts, and in format 2 each part has all its weights. Both
# open as they are. From format 4, a network may lack any of its further outputs.
MODEL_FORMAT = 4
PART_PREFIX = "ecgnn.part."  # of the metadata keys that hold further graphs, in base64
CONSTANTS_FORMAT = 1
CONTEXT_FS = 250.0
CONTEXT_STRIDE = 16
# The rows of a context network's output `ventricular`: the probability of ventricular tachycardia,
# flutter or fibrillation; within those, of flutter or fibrillation; and at a QRS, that it is
# ventricular, and that it is paced.
VENTRICULAR = ("rhythm", "fibrillation", "beat", "paced")
FEATURE_OUTPUTS = ("features", "lead_features")  # of a context network, for embeddings
_CPU, _CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
SHIPPED = Path(__file__).with_name("models")


@dataclass(frozen=True)
class Identity:
    """What a result records of the model or constants that made it."""

    name: str
    version: str
    sha256: str


def constants_identity(constants: dict[str, Any]) -> Identity:
    """The identity of what `load_constants` returned."""
    digest = hashlib.sha256(json.dumps(constants, sort_keys=True).encode()).hexdigest()
    return Identity(constants["kind"], str(constants["format"]), digest)


def shipped_path(name: str) -> Path:
    """The file of a model that comes with the package.

    Parameters
    ----------
    name : str
        Such as ``context``, ``context-float32``, ``intervals``, ``intervals-web``, ``small`` or
        ``small-stream``.

    Returns
    -------
    Path
        Its ONNX file.
    """
    path = SHIPPED / name / "model.onnx"
    if not path.is_file():
        names = ", ".join(sorted(p.parent.name for p in SHIPPED.glob("*/model.onnx")))
        raise InputError(f"No model named {name!r} is shipped. Choose from {names}.")
    return path


def model_file(model: PathLike) -> Path:
    """The file `model`, or ``model.onnx`` in that folder, or else the shipped one of that name."""
    for file in (Path(model), Path(model, "model.onnx"), SHIPPED / model / "model.onnx"):
        if file.is_file():
            return file
    raise InputError(
        f"The model {model} does not exist. Give a file from `ecgnn export`, or the name of a "
        "shipped model such as small."
    )


def _read_constants(name: str, path: Path) -> dict[str, Any]:
    try:
        constants = json.loads(path.read_bytes())
    except (OSError, ValueError):
        constants = None
    if not isinstance(constants, dict) or constants.get("kind") != name:
        raise InputError(f"{path} is not a file from `ecgnn calibrate {name}`.")
    check_version(constants.get("format"), CONSTANTS_FORMAT, str(path))
    return constants


_shipped_constants = cache(_read_constants)


def load_constants(name: str, path: PathLike | None = None) -> dict[str, Any]:
    """Constants from ``ecgnn calibrate``: those in `path`, or else the shipped ones."""
    if path is None:
        return _shipped_constants(name, SHIPPED / f"{name}.json")
    return _read_constants(name, Path(path))


def _onnxruntime() -> Any:
    """The library, with its telemetry switched off."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def new_session(
    source: bytes, threads: int = 1, providers: Sequence[Any] = (_CPU,), optimise: bool = True
) -> Any:
    onnxruntime = _onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.log_severity_level = 4
    if not optimise:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    if b"QuantizeLinear" not in source:  # any int8 weights then become float32 once, on opening
        options.add_session_config_entry("session.disable_quant_qdq", "1")
    # By default it would start again on the CPU, without a word, if a provider failed.
    exact = list(map(_without_tf32, providers))
    session = onnxruntime.InferenceSession(source, options, providers=exact, enable_fallback=0)
    session.disable_fallback()
    return session


def state_size(stream: "Model", leads: int) -> int:
    """The length of the ``state`` of a streaming network's part ``stream``."""
    return int(stream.metadata["shared_state"] + leads * stream.metadata["lead_state"])


def _without_tf32(provider: Any) -> Any:
    """CUDA rounds float32 to ten bits in convolutions, unless it is told not to."""
    if _name_of(provider) != _CUDA:
        return provider
    return _CUDA, {"use_tf32": 0, **({} if isinstance(provider, str) else provider[1])}


def _name_of(provider: Any) -> str:
    return str(provider if isinstance(provider, str) else provider[0])


def _checked_providers(providers: Sequence[Any] | None) -> list[Any]:
    chosen, available = list(providers or [_CPU]), _onnxruntime().get_available_providers()
    for name in map(_name_of, chosen):
        if name not in available:
            raise InputError(
                f"This ONNX Runtime has no {name}, only {', '.join(available)}. "
                "For CUDA, install onnxruntime-gpu in place of onnxruntime."
            )
    return chosen


def on_cpu(providers: Sequence[Any] | None) -> bool:
    return all(_name_of(provider) == _CPU for provider in providers or ())


class Model:
    """An ONNX Runtime session of a model that ``ecgnn export`` wrote. Thread-safe.

    Parameters
    ----------
    path : path
        The ONNX file, a folder that holds it as ``model.onnx``, or the name of a shipped model.
    kind : str, optional
        Refuse a model of any other kind, such as ``context``, ``locator`` or ``gmf``.
    threads : int
        Threads for one run.
    providers : sequence, optional
        ONNX Runtime execution providers, best first. The default is the CPU.

    Attributes
    ----------
    metadata : dict
        What the file says of itself: its kind, name, version and thresholds among others.
    """

    def __init__(
        self,
        path: PathLike,
        kind: str | None = None,
        threads: int = 1,
        providers: Sequence[Any] | None = None,
    ) -> None:
        file = model_file(path)
        self._open(file.read_bytes(), str(file), threads, _checked_providers(providers))
        if kind is not None:
            self._require(kind)

    def _require(self, kind: str) -> None:
        if (own := self.metadata["kind"]) != kind:
            raise InputError(
                f"{self._where} is a {own} model, but this method needs a {kind} model."
            )

    def _open(self, content: bytes, where: str, threads: int, providers: list[Any]) -> None:
        self._where, self._runtime = where, (threads, providers)
        # A file with parts is mostly opened for those, so its own graph is optimised on first use.
        self._content, self._optimised = content, PART_PREFIX.encode() not in content
        try:
            self._session = new_session(content, threads, providers, self._optimised)
            self._stored = self._session.get_modelmeta().custom_metadata_map
            self.metadata: dict[str, Any] = json.loads(self._stored.get("ecgnn", "{}"))
        except Exception as error:
            if not on_cpu(providers):
                self._open(content, where, threads, [_CPU])  # which fails if the file is at fault
                raise InputError(f"{_name_of(providers[0])} did not start: {error}") from error
            raise InputError(
                f"{where} is not a readable ONNX model. Make one with `ecgnn export`."
            ) from error
        wanted = _name_of(providers[0])
        if wanted not in self._session.get_providers():
            raise InputError(f"{wanted} is installed but did not start. Check its drivers.")
        if not isinstance(self.metadata, dict) or "kind" not in self.metadata:
            raise InputError(f"{where} has no ecgnn metadata. Make it with `ecgnn export`.")
        check_version(self.metadata.get("format"), MODEL_FORMAT, where)
        self._identity = Identity(
            self.metadata.get("name", self.metadata["kind"]),
            str(self.metadata.get("version", self.metadata.get("ecgnn"))),
            hashlib.sha256(content).hexdigest(),
        )
        self._inputs = [entry.name for entry in self._session.get_inputs()]
        self._output_names = [entry.name for entry in self._session.get_outputs()]

    def _part(self, name: str) -> "Model | None":
        """A further model that travels in this file, if it has one of that name.

        The parts in ``sharing`` lack the weights that the file holds elsewhere. Protocol buffers
        that follow one another are read as one, so those are put before the part.
        """
        if PART_PREFIX + name not in self._stored:
            return None
        part, shares = Model.__new__(Model), name in self.metadata.get("sharing", ())
        try:
            pieces = [weights_of(self._content), self._decoded("weights")] if shares else []
            content = b"".join([*pieces, self._decoded(name)])
        except (ValueError, LookupError) as error:
            raise InputError(f"{self._where} is damaged. Export it again.") from error
        part._open(content, self._where, *self._runtime)
        return part

    def _decoded(self, name: str) -> bytes:
        return base64.b64decode(self._stored[PART_PREFIX + name], validate=True)

    def _outputs(self, *inputs: Array) -> list[Array]:
        if not self._optimised:
            self._session, self._optimised = new_session(self._content, *self._runtime), True
        feed = dict(zip(self._inputs, map(np.ascontiguousarray, inputs), strict=True))
        outputs: list[Array] = self._session.run(None, feed)
        return outputs

    def _probabilities(self, values: Array) -> Array:
        """As `run`, for an output that decides a class. Of NaN, that would be the first class."""
        probabilities = self.run(values)
        if np.isnan(probabilities).any():
            raise InputError(
                f"The model {self._where} gave NaN, so nothing was measured. Check the signal's "
                "units, and export the model again if it is your own."
            )
        return probabilities

    def run(self, values: Array) -> Array:
        """Run the model.

        Parameters
        ----------
        values : array
            Its one input.

        Returns
        -------
        array
            Its first output.
        """
        return self._outputs(np.asarray(values, np.float32))[0]
