"""The files for products that are made from an exported network."""

from pathlib import Path

from ecgnn.basics.files import atomic
from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.export.device import fixed_model, port_checks, stream_model
from ecgnn.runtime.model import new_session


def _written(content: bytes, out: PathLike) -> Path:
    new_session(content)  # nothing is written that ONNX Runtime cannot open
    with atomic(Path(out)) as scratch:
        scratch.write_bytes(content)
    return Path(out)


def export_intervals(context: PathLike, out: PathLike, *, web: bool = False) -> Path:
    """Write one ONNX file that takes millivolts and gives beats and intervals.

    It holds the network, the rules that follow it, the beat classifier and any head, in standard
    operators. docs/onnx.md describes its inputs and outputs.

    Parameters
    ----------
    context : path
        A context network from `export`. The new file has its precision and thresholds.
    out : path
        The file to write.
    web : bool
        Use float32 in place of float64, so that onnxruntime-web's WebGPU builds load it too.

    Returns
    -------
    Path
        The file that was written.
    """
    from ecgnn.export.intervals import intervals_model

    return _written(intervals_model(context, web), out)


def export_stream(context: PathLike, out: PathLike, *, leads: int = 1, block: int = 64) -> Path:
    """Write a streaming network as one ONNX graph of fixed shapes, which keeps a state.

    docs/devices.md describes its inputs and outputs.

    Parameters
    ----------
    context : path
        A streaming network from `export`, or ``small``. The new file has its precision.
    out : path
        The file to write.
    leads : int
        The number of leads.
    block : int
        The samples of one call, at 250 Hz: a multiple of 16.

    Returns
    -------
    Path
        The file that was written.
    """
    return _written(stream_model(context, leads, block), out)


def export_fixed(context: PathLike, out: PathLike, *, leads: int = 1, samples: int = 2500) -> Path:
    """Write a network with all its outputs as one ONNX graph of fixed shapes.

    Parameters
    ----------
    context : path
        A context network from `export`, or the name of a shipped one. The new file has its
        precision.
    out : path
        The file to write.
    leads, samples : int
        The shape of its input, at 250 Hz.

    Returns
    -------
    Path
        The file that was written.
    """
    return _written(fixed_model(context, leads, samples), out)


def export_test_data(model: PathLike, folder: PathLike) -> Path:
    """Write inputs and the expected outputs of a model, with which to check a port of it.

    The layout is ONNX's own: ``model.onnx``, and ``test_data_set_0/input_0.pb`` and so on. The
    signal is simulated.

    Parameters
    ----------
    model : path
        A file from `export_stream` or `export_fixed`, or ``small-stream``.
    folder : path
        It may hold no other model, and no other test data.

    Returns
    -------
    Path
        That folder.
    """
    files = {Path(folder, name): content for name, content in port_checks(model).items()}
    own, stale = Path(folder, "model.onnx"), set(Path(folder).glob("test_data_set_*/*")) - {*files}
    if stale or (own.exists() and own.read_bytes() != files[own]):
        raise InputError(f"{folder} holds another model or its test data. Choose a new folder.")
    for path, content in files.items():
        with atomic(path) as scratch:
            scratch.write_bytes(content)
    return Path(folder)
