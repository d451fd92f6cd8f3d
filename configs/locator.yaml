# The MLP locators of method="mlp": the modern recipe, with wider, strided windows for P and T.
version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.LocatorModule
  init_args:
    recipe: modern
    hidden: [64]
    learning_rate: 0.003
    weight_decay: 0.1
    dropout: 0.1
data:
  class_path: ecgnn.datasets.LocatorDataModule
  init_args:
    databases: {ludb: 1.0}
    points: [p_onset, p_offset, qrs_onset, qrs_offset, t_offset]
    width: 31
    strides: [3, 3, 2, 2, 6]
    exponent: 0.5
    jitter: 4
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 6
