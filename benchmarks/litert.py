"""Converts the streaming model to LiteRT with onnx2tf, and compares the two runtimes' outputs.

    ecgnn export small --int8 --stream stream.onnx --test-data vectors
    python benchmarks/litert.py vectors

onnx2tf pins its own NumPy and ONNX. So run the second command in an environment of its own, with
Python 3.12 and `pip install 'onnx2tf>=2.6'`. It does not need ecgnn.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import common
import numpy as np
import onnx
from ai_edge_litert.interpreter import Interpreter


def tensors(folder: Path, side: str) -> dict[str, np.ndarray]:
    stored = (onnx.load_tensor(file) for file in sorted(folder.glob(f"{side}_*.pb")))
    return {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in stored}


def largest_differences(model: Path, vectors: Path) -> dict[str, float]:
    """Over all blocks. LiteRT is given its own state, so that an error would add up."""
    run = Interpreter(str(model)).get_signature_runner()
    sets = sorted(vectors.glob("test_data_set_*"), key=lambda x: int(x.name.rpartition("_")[2]))
    state, largest = tensors(sets[0], "input")["state"], dict[str, float]()
    for folder in sets:
        found = run(ecg=tensors(folder, "input")["ecg"], state=state)
        state = found["next_state"]
        for name, expected in tensors(folder, "output").items():
            largest[name] = max(largest.get(name, 0), np.abs(found[name] - expected).max())
    return largest


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("vectors", type=Path, help="a folder from --test-data")
    vectors = parser.parse_args().vectors
    options = ["-i", vectors / "model.onnx", "-o", vectors / "litert", "-n"]
    subprocess.run([sys.executable, "-m", "onnx2tf", *options], check=True)
    model = vectors / "litert/model_float32.tflite"
    rows = [[name, f"{x:.1g}"] for name, x in largest_differences(model, vectors).items()]
    common.print_table([f"{model.stat().st_size / 1000:.0f} kB", "Largest difference"], rows)


if __name__ == "__main__":
    main()
