version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.LocatorModule
  init_args:
    recipe: modern
    hidden:
    - 96
    - 96
    learning_rate: 0.003
    weight_decay: 0.1
    dropout: 0.25
data:
  class_path: ecgnn.datasets.LocatorDataModule
  init_args:
    databases:
      ludb: 0.3
      rdb: 0.7
    points:
    - p_onset
    - p_offset
    - qrs_onset
    - qrs_offset
    - t_offset
    width: 45
    strides:
    - 3
    - 3
    - 2
    - 2
    - 6
    exponent: 0.5
    jitter: 4
    variants: 4
    smoothing:
    - 2
    - 2
    - 0
    - 0
    - 3
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 12
