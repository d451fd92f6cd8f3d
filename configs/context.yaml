# A context network from random weights, on LUDB and QTDB. context-full.yaml, the recipe of the
# shipped one, builds on this file. docs/training.md has the reasons for these settings.
version: 1
seed_everything: 1
threads: 1 # part of what makes the weights repeatable on one kind of processor
model:
  class_path: ecgnn.training.ContextModule
  init_args:
    widths: [32, 48, 64, 96]
    dilations: [1, 2, 4, 8, 12, 1]
    slopes: true
    detail: 48
    all_lead: 48
    dropout: 0.05
    learning_rate: 0.008
    weight_decay: 0.12
    regression: 0.5
    muon: true
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    databases: {ludb: 0.78, qtdb: 0.22}
    clean: 0.7
    recompose: 0.3
    graft: 0.04
    extremes: 0.15
    biphasic: 0.15
    odd_p: 0.25
    real_noise: 0.35
    crop_seconds: 5.12
    batch_leads: 56
    batches_per_epoch: 250
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: bf16-mixed
  max_epochs: 40
