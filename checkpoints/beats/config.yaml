version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.BeatClassModule
  init_args:
    hidden:
    - 64
    members: 3
    groups:
    - rr
    - shape
    - marks
    - beliefs
    learning_rate: 0.01
    weight_decay: 0.2
    noise: 0.3
data:
  class_path: ecgnn.datasets.BeatDataModule
  init_args:
    batch_size: 512
    batches_per_epoch: 250
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true
  max_epochs: 8
