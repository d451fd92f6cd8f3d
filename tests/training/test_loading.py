"""How batches reach the model: workers, and the cache on disk."""

import multiprocessing
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import ecgnn

torch = pytest.importorskip("torch")

import lightning  # noqa: E402

from ecgnn import datasets, training  # noqa: E402
from ecgnn.datasets import _cache, loader  # noqa: E402


@pytest.fixture
def module(config):
    settings = yaml.safe_load(config.read_text())["data"]["init_args"]
    module = datasets.ContextDataModule(**settings | {"workers": None})
    module.setup("fit")
    return module


def test_a_run_is_the_same_with_any_number_of_workers(tmp_path, config, weights):
    changes = {"trainer.max_epochs": 3, "model.dropout": 0.2}
    alone, helped = (
        weights(training.train(config, tmp_path / str(count), changes | {"data.workers": count}))
        for count in (0, 2)
    )
    assert torch.equal(alone, helped)


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_batches_of_any_size_arrive_whole_however_slowly_they_are_taken():
    def make(number):
        return {"odd": np.full(3, number, np.uint8), "x": np.full((2, 5 + number % 9), number / 7)}

    batches = loader.batch_loader(make, range(40), workers=2)
    next(iter(batches))  # an epoch that is broken off
    epoch = iter(batches)
    time.sleep(0.2)  # the workers run as far ahead as they may
    arrived = list(epoch)
    torch.testing.assert_close(arrived, list(loader.batch_loader(make, range(40))), rtol=0, atol=0)


def test_spawned_workers_make_the_same_batches_and_last(module):
    module.trainer = lightning.Trainer(accelerator="cpu", logger=False)
    module.trainer.unpicklable = lambda: None  # as a trainer is once it runs
    module.workers = 0
    expected = list(module.train_dataloader())
    module.workers = 1
    batches = module.train_dataloader()
    batches.set_epoch(0)
    batches.multiprocessing_context = "spawn"
    others = set(multiprocessing.active_children())
    torch.testing.assert_close(list(batches), expected, rtol=0, atol=0)
    (worker,) = set(multiprocessing.active_children()) - others
    assert len(list(batches)) == len(expected)
    assert worker.is_alive()


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize(
    ("cores", "devices", "workers"), [(1, 1, 0), (4, 1, 3), (16, 4, 3), (2, 4, 0), (64, 1, 8)]
)
def test_a_gpu_gets_workers_and_pinned_memory(module, monkeypatch, cores, devices, workers):
    monkeypatch.setattr(loader, "usable_cores", lambda: cores)
    module.trainer = SimpleNamespace(
        strategy=SimpleNamespace(root_device=torch.device("cuda")), num_devices=devices,
        global_rank=0, world_size=devices,
    )  # fmt: skip
    batches = module.train_dataloader()
    assert (batches.num_workers, batches.pin_memory) == (workers, True)


def test_the_cache_follows_the_code_and_files_that_make_the_arrays(tmp_path, monkeypatch):
    package, made = tmp_path / "ecgnn", []
    shutil.copytree(Path(ecgnn.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(_cache, "_PACKAGE", package)
    monkeypatch.setattr(_cache, "_code_digest", _cache._code_digest.__wrapped__)

    def is_made_afresh():
        made.clear()
        _cache.cached(("test",), lambda: made.append(1) or {"x": np.ones(1)})
        return bool(made)

    assert [is_made_afresh(), is_made_afresh()] == [True, False]
    for name in (
        "evaluation/references.py", "io/databases/catalogue.py", "basics/waves.py",
        "runtime/models/template.json", "runtime/models/context/model.onnx",
    ):  # fmt: skip
        (package / name).write_bytes((package / name).read_bytes() + b"\n")
        assert is_made_afresh(), name
    monkeypatch.setattr(np, "__version__", "0")
    assert is_made_afresh()
