"""Training batches a second, with the model's step left out.

    python benchmarks/loader.py [--config configs/context.yaml] [--against OTHER_CHECKOUT]

By default there are two cases: context.yaml, and fine-tune.yaml on single leads. A config with a
`folder` gets lead II of some of LUDB's training records as that folder.

Each figure is the median of several epochs, in a process of its own. `--against` also times
another checkout's code, without workers, on that checkout's config of the same name. Two workers
need two idle cores.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import common

EPOCHS = 3
CHECKOUT = Path(__file__).resolve().parents[1]
CONFIGS = [Path("configs/context.yaml"), Path("configs/fine-tune.yaml")]
RECORDINGS = 40


def write_single_leads(folder: Path) -> None:
    """Lead II of LUDB's first training records, each with its waves beside it."""
    from ecgnn import Record, io

    for name in io.record_names("ludb", "train")[:RECORDINGS]:
        item = io.load_record("ludb", name)
        record, waves = item.record, item.waves
        lead = Record(record.signal[:, record.leads.index("II")], record.fs, ["II"])
        io.write_record(lead, folder / f"{name}.csv")
        waves[waves.lead == "II"].to_csv(folder / f"{name}.waves.csv", index=False)


def batches_a_second(config: Path, workers: int, batches: int) -> float:
    # Release 0.1 has the module under its private name.
    name = (
        "ecgnn.training.config" if find_spec("ecgnn.training.config") else "ecgnn.training._config"
    )
    data = import_module(name).load_config(config)["data"]
    package, _, name = data["class_path"].rpartition(".")
    settings = data.get("init_args", {}) | {"workers": workers, "batches_per_epoch": batches}
    with tempfile.TemporaryDirectory() as folder:
        if "folder" in settings:
            write_single_leads(Path(folder))
            settings["folder"] = folder
        module = getattr(import_module(package), name)(**settings)
        module.setup("fit")
    loader, rates = module.train_dataloader(), []
    for _ in range(1 + EPOCHS):
        start = time.perf_counter()
        rates.append(sum(1 for _ in loader) / (time.perf_counter() - start))
    return statistics.median(rates[1:])  # the first epoch starts the workers and makes the noise


def in_checkout(checkout: Path, config: Path, workers: int, batches: int) -> float:
    words = ["--config", checkout / config, "--batches", batches, "--only", workers]
    output = subprocess.check_output(
        [sys.executable, __file__, *map(str, words)], env=os.environ | {"PYTHONPATH": str(checkout)}
    )
    return float(json.loads(output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path, nargs="+", default=CONFIGS)
    parser.add_argument("--against", type=Path, help="another checkout of ecgnn")
    parser.add_argument("--workers", type=int, nargs="+", default=[0, 2])
    parser.add_argument("--batches", type=int, default=250, help="in an epoch")
    parser.add_argument("--only", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.only is not None:
        print(batches_a_second(args.config[0], args.only, args.batches))
        return
    cases = [("The other checkout", args.against.resolve(), 0)] if args.against else []
    cases += [("This checkout", CHECKOUT, workers) for workers in args.workers]
    rows = []
    for config in args.config:
        above = 0.0
        for name, checkout, workers in cases:
            rate = in_checkout(checkout, config, workers, args.batches)
            times = f"{rate / above:.2f}" if above else ""
            rows.append((config.name, name, workers, f"{rate:.0f}", times))
            above = rate
    header = ("Config", "Code", "Workers", "Batches a second", "Times the row above")
    common.print_table(header, rows)


if __name__ == "__main__":
    main()
