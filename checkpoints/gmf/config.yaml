version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.GMFLabelModule
  init_args:
    hidden:
    - 96
    - 96
    learning_rate: 0.01
    weight_decay: 0.05
data:
  class_path: ecgnn.datasets.GMFDataModule
  init_args:
    databases:
      ludb: 0.3
      rdb: 0.7
    atrial: true
    variants: 3
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 12
