"""Train a network in a plain PyTorch loop, with ecgnn's data and loss, and save it for export.

python plain_loop.py [BATCHES]
ecgnn export plain.ckpt --network own_network.Dilated
"""

import sys

import torch
from own_network import Dilated

from ecgnn.datasets import ContextDataModule
from ecgnn.training import PartialLabelLoss, save_checkpoint


def main(batches: int = 200) -> None:
    torch.manual_seed(0)  # the data module takes its seed from torch
    data = ContextDataModule({"simulated": 1}, real_noise=0, batches_per_epoch=batches, workers=2)
    network, loss_of = Dilated(), PartialLabelLoss()
    optimiser = torch.optim.AdamW(network.parameters(), lr=0.005)
    loader = data.train_dataloader()
    for epoch in range(3):  # each pass gives new batches
        total = 0.0
        for batch in loader:
            loss = loss_of(network(batch["signal"]), batch)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            total += loss.item()
        print(f"Epoch {epoch}: loss {total / len(loader):.3f}")
    save_checkpoint(network, "plain.ckpt")


if __name__ == "__main__":  # which workers need on Windows and macOS
    main(*map(int, sys.argv[1:]))
