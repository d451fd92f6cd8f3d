import re
import shlex

import pytest
import yaml
from helpers import labelled_folder


@pytest.fixture
def config(tmp_path):
    """A tiny context network on simulated recordings."""
    data = {
        "folder": str(labelled_folder(tmp_path / "own", 6)), "folder_complete": True, "fold": 0,
        "folds": 2, "real_noise": 0.0, "batch_leads": 12, "crop_seconds": 2.5,
        "batches_per_epoch": 4, "workers": 0,
    }  # fmt: skip
    model = {
        "widths": [16, 16, 16, 16],
        "dilations": [1, 2],
        "dropout": 0.0,
        "muon": True,
        "learning_rate": 0.02,
    }
    settings = {
        "seed_everything": 3,
        "model": {"class_path": "ecgnn.training.ContextModule", "init_args": model},
        "data": {"class_path": "ecgnn.datasets.ContextDataModule", "init_args": data},
        "trainer": {"accelerator": "cpu", "max_epochs": 1, "log_every_n_steps": 2},
    }
    (tmp_path / "tiny.yaml").write_text(yaml.safe_dump(settings))
    return tmp_path / "tiny.yaml"


@pytest.fixture
def weights():
    """All the weights of a checkpoint as one vector."""
    import torch

    from ecgnn.training import load_checkpoint

    return lambda path: torch.cat(
        [x.flatten().float() for x in load_checkpoint(path).state_dict().values()]
    )


@pytest.fixture
def recipe(repo, tmp_path, cli, monkeypatch):
    """Runs the commands below a heading of the manual, with more words for `ecgnn train`.

    Gives each command's output and error output. `evaluate` prints JSON.
    """
    monkeypatch.chdir(tmp_path)

    def run(page, heading, *more):
        section = (repo / "docs" / page).read_text().split(f"# {heading}\n")[1]
        outputs = []
        for line in re.search(r"```sh\n(.*?)```", section, re.S)[1].splitlines():
            _, *words = shlex.split(line)
            code, *output = cli(*words, *{"train": more, "evaluate": ["--json"]}.get(words[0], ()))
            assert code == 0, output[1]
            outputs.append(output)
        return outputs

    return run
