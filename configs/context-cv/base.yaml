# The short recipe that the cross-validation of docs/training.md changes one thing in.
version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.ContextModule
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    databases: {ludb: 0.75, qtdb: 0.25}
    recompose: 0.35
    real_noise: 0.3
trainer:
  accelerator: auto
  devices: 1
  precision: bf16-mixed
  max_epochs: 10
