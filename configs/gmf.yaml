# The three label networks of method="gmf".
version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.GMFLabelModule
  init_args:
    hidden: [48, 48]
    learning_rate: 0.01
    weight_decay: 0.05
data:
  class_path: ecgnn.datasets.GMFDataModule
  init_args:
    databases: {ludb: 1.0}
    atrial: true
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 12
