# Fine-tunes the shipped beat classifier on your beat classes and AF labels. fine-tune.yaml runs this
# after the network. Run alone, it leaves the network as it is.
version: 1
seed_everything: 1
init_from: beats
model:
  class_path: ecgnn.training.BeatClassModule
  init_args:
    learning_rate: 0.002
    weight_decay: 0.0
    noise: 0.3
    hold: 1.0
data:
  class_path: ecgnn.datasets.OwnBeatDataModule
  init_args:
    folder: recordings
    batches_per_epoch: 100
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true
  max_epochs: 3
