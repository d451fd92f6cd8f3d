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
    slopes: true
    detail: 48
    dropout: 0.05
    learning_rate: 0.005
    weight_decay: 0.12
    regression: 0.5
    muon: true
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    databases:
      ludb: 0.72
      qtdb: 0.28
    clean: 0.6
    recompose: 0.3
    graft: 0.04
    extremes: 0.15
    biphasic: 0.15
    odd_p: 0.25
    real_noise: 0.35
    crop_seconds: 5.12
    batch_leads: 56
    batches_per_epoch: 250
    single_leads: 0.62
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: bf16-mixed
  max_epochs: 42
  check_val_every_n_epoch: 6
init_from: checkpoints/context/stage1.ckpt
