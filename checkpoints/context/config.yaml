version: 1
seed_everything: 2
threads: 1
model:
  class_path: ecgnn.training.ContextModule
  init_args:
    widths:
    - 32
    - 48
    - 64
    - 96
    dilations:
    - 1
    - 2
    - 4
    - 8
    - 12
    - 1
    dropout: 0.05
    learning_rate: 0.001
    weight_decay: 0.05
    regression: 0.5
    muon: true
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    databases:
      ludb: 0.75
      qtdb: 0.25
    recompose: 0.35
    extremes: 0.15
    real_noise: 0.3
    crop_seconds: 5.12
    batch_leads: 56
    batches_per_epoch: 250
    biphasic: 0.25
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: bf16-mixed
  max_epochs: 10
init_from: checkpoints/context/stage1.ckpt
