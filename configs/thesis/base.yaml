# What the networks of the thesis's table 5.1 share: QRS onset from 21 samples at 500 Hz.
version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.LocatorModule
  init_args:
    recipe: thesis
    hidden: [50]
    learning_rate: 1.0
    momentum: 0.4
data:
  class_path: ecgnn.datasets.LocatorDataModule
  init_args:
    points: [qrs_onset]
    width: 21
    inputs: both
    batch_size: 8
    batches_per_epoch: 1000
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 3
