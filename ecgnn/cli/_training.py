"""``config``, ``train``, ``sweep``, ``export``, ``calibrate``, and the two checks."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

from ecgnn import training
from ecgnn.cli import _shared as shared
from ecgnn.errors import InputError
from ecgnn.pipeline.wording import WITHOUT_OUTPUT
from ecgnn.runtime.model import Model
from ecgnn.training import shipped

Config = Annotated[Path, Option(help="A YAML file, or a name that `ecgnn config` lists.")]
Out = Annotated[Path | None, Option(help="The run's folder; by default runs/<config name>.")]


def config(
    name: Annotated[str | None, Argument(help="A shipped config, such as fine-tune.")] = None,
    out: Annotated[Path | None, Option(help="The file to write; by default <name>.yaml.")] = None,
) -> None:
    """Copy a shipped training config out to edit. Without a name, list them."""
    if name is None:
        print("\n".join(shipped.listed_configs()))
        return
    from ecgnn.training.config import copy_config

    print(f"Saved {copy_config(name, out)}")


def train(
    context: Context,
    config: Config,
    out: Out = None,
    restart: Annotated[bool, Option("--restart", help="Start over instead of resuming.")] = False,
) -> None:
    """Train a model. Further words override the config, as in trainer.max_epochs=2."""
    from ecgnn.training.config import parse_overrides

    print(f"Saved {training.train(config, out, parse_overrides(context.args), restart)}")


def sweep(
    context: Context,
    config: Config,
    out: Out = None,
    storage: Annotated[str | None, Option(help="A postgresql:// URL that workers share.")] = None,
    study: Annotated[str | None, Option(help="The study's name; by default the config's.")] = None,
    jobs: Annotated[int, Option(help="Trials to run at once, each on one device.")] = 1,
) -> None:
    """Search hyperparameters. Further words override the config, as in sweep.trials=5."""
    from ecgnn.training.config import parse_overrides

    overrides = parse_overrides(context.args)
    print(f"Saved {training.sweep(config, out, overrides, storage, study, jobs)}")


def export(
    checkpoint: Annotated[
        Path,
        Argument(help="A checkpoint, the name of a shipped one, or a network that is exported."),
    ],
    out: Annotated[Path | None, Option(help="The ONNX file; by default beside it.")] = None,
    int8: Annotated[
        bool, Option("--int8", help="Quantise, calibrated on LUDB or --calibration.")
    ] = False,
    name: Annotated[str | None, Option(help="What results call the model.")] = None,
    thresholds: Annotated[
        Path | None, Option(help="From `ecgnn calibrate context-thresholds`.")
    ] = None,
    intervals: Annotated[
        Path | None, Option(help="Also write an ONNX file that gives beats and intervals alone.")
    ] = None,
    web: Annotated[bool, Option("--web", help="Write that file with no float64.")] = False,
    network: Annotated[
        list[str] | None, Option(help="A class of yours that it was trained with, as mine.Plain.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(help="For --int8, a folder of your own recordings.")
    ] = None,
    fs: Annotated[float | None, Option(help="Their sampling rate, if they state none.")] = None,
    stream: Annotated[
        Path | None, Option(help="Also write a streaming network that takes a block and a state.")
    ] = None,
    fixed: Annotated[
        Path | None, Option(help="Also write the network with a fixed shape and all its outputs.")
    ] = None,
    leads: Annotated[int | None, Option(help="The leads of those two files; 1 by default.")] = None,
    block: Annotated[
        int | None, Option(help="The samples of --stream, at 250 Hz; 64 by default.")
    ] = None,
    samples: Annotated[
        int | None, Option(help="The samples of --fixed, at 250 Hz; 2500 by default.")
    ] = None,
    test_data: Annotated[
        Path | None, Option(help="A folder for that file's test vectors, in ONNX's layout.")
    ] = None,
) -> None:
    """Write a checkpoint as ONNX, after checking ONNX Runtime against torch."""
    source, target = shipped.checkpoint_path(checkpoint), out or checkpoint.with_suffix(".onnx")
    derived = {"--intervals": intervals, "--stream": stream, "--fixed": fixed}
    for option, value, needed, is_given in (
        ("--web", web, "--intervals", intervals),
        ("--block", block, "--stream", stream),
        ("--samples", samples, "--fixed", fixed),
        ("--leads", leads, "--stream or --fixed", stream or fixed),
        ("--test-data", test_data, "either --stream or --fixed", bool(stream) != bool(fixed)),
    ):
        if value and not is_given:
            raise InputError(f"{option} is for the file that {needed} writes. Give both.")
    taken = {source.resolve(), target.resolve()}
    for option, path in derived.items():
        if path and path.resolve() in taken:
            raise InputError(f"{path} would replace another file. Choose another {option}.")
        taken |= {path.resolve()} if path else set()
    if source.suffix.lower() != ".onnx":
        shared.keep_input(source, target)
        source = training.export(
            source, target, int8, name=name, thresholds=thresholds, network=network,
            calibration=calibration, fs=fs,
        )  # fmt: skip
        print(f"Saved {source}")
        for lacking in Model(source).metadata.get("thresholds", {}).get("lacks", ()):
            shared.note(f"The network has no output `{lacking}`. {WITHOUT_OUTPUT[lacking]}")
    elif not any(derived.values()) or out or int8 or name or thresholds or calibration or fs:
        raise InputError(
            f"{source} is already exported. Give its checkpoint, or ask only for --intervals, "
            "--stream or --fixed."
        )
    shape = {"leads": leads, "block": block, "samples": samples}
    shape = {key: value for key, value in shape.items() if value is not None}
    if intervals:
        print(f"Saved {training.export_intervals(source, intervals, web=web)}")
    if stream:
        own: Any = {key: value for key, value in shape.items() if key != "samples"}
        print(f"Saved {training.export_stream(source, stream, **own)}")
    if fixed:
        own = {key: value for key, value in shape.items() if key != "block"}
        print(f"Saved {training.export_fixed(source, fixed, **own)}")
    if test_data and (file := stream or fixed):
        print(f"Saved {training.export_test_data(file, test_data)}")


def calibrate(
    name: Annotated[
        str,
        Argument(
            help="threshold, template, gmf-markers, gaussian-markers, kl-basis or "
            "context-thresholds."
        ),
    ],
    out: Annotated[Path, Option(help="The JSON file to write.")],
    root: shared.Root = None,
    model: Annotated[Path | None, Option(help="With context-thresholds, the network.")] = None,
) -> None:
    """Fit a classical method's constants on LUDB and RDB train, or a network's thresholds."""
    print(f"Saved {training.calibrate(name, out, root, model=model)}")


def check_network(
    context: Context,
    network: Annotated[str, Argument(help="Its class, such as mine.Plain for mine.py.")],
) -> None:
    """Say what a network of yours would break. Further words are its arguments, as in width=32."""
    from ecgnn.training.config import parse_overrides

    checks = training.check_network(network, parse_overrides(context.args))
    for check in checks:
        print(f"{check.outcome:8} {check.name}: {check.detail}")
    if any(check.outcome == "failed" for check in checks):
        raise Exit(1)


def check_gpu(
    device: Annotated[str, Option(help="auto, cpu, mps, cuda or cuda:N.")] = "auto",
    as_json: shared.Json = False,
) -> None:
    """Check training, export and inference on a GPU against the CPU. Exits with 1 if one fails."""
    from ecgnn.training.device_check import check_device

    used, checks = check_device(device)
    if as_json:
        shared.print_json({"device": used, "checks": [asdict(check) for check in checks]})
    else:
        print(f"{used} against the CPU")
        for check in checks:
            print(f"{check.outcome:8} {check.name}: {check.detail}")
    if used == "cpu":
        shared.note("No GPU was used, so this compared the CPU with itself.")
    if any(check.outcome == "failed" for check in checks):
        raise Exit(1)
