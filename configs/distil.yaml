# Distils the shipped network into a smaller one, on recordings with no labels. See
# docs/other-labels.md.
version: 1
seed_everything: 1
model:
  class_path: ecgnn.training.ContextModule
  init_args:
    distil_from: context # or the path of a checkpoint
    widths: [16, 24, 32, 48]
    slopes: true
    all_lead: 24
    ventricular: 24
    dropout: 0.0
    learning_rate: 0.008
    weight_decay: 0.05
    muon: true
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    folder: recordings
    unlabelled: true
    clean: 0.5
    warp: 0.5
    real_noise: 0.0 # above 0, it needs `ecgnn data download nstdb`
    batches_per_epoch: 250
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 12
