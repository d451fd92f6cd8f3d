# Fits a head on the frozen network, for a table with `file` and columns of yes or no, classes or
# numbers. See docs/embeddings.md.
version: 1
seed_everything: 1
init_from: context
model:
  class_path: ecgnn.training.FindingsModule
  init_args:
    frozen: true # if false, the network learns too, with the settings below
    learning_rate: 0.0003
data:
  class_path: ecgnn.datasets.FindingsDataModule
  init_args:
    folder: recordings
    labels: table.csv
    batches_per_epoch: 200
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 5
