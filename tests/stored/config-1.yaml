version: 1
seed_everything: 1
model:
  class_path: ecgnn.training.ContextModule
  init_args: {widths: [8, 8, 8, 8], dilations: [1, 2], dropout: 0.0, muon: true, learning_rate: 0.02}
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    folder: own
    folder_complete: true
    real_noise: 0.0
    batch_leads: 12
    crop_seconds: 2.5
    batches_per_epoch: 3
trainer: {accelerator: cpu, max_epochs: 1}
sweep:
  trials: 2
  folds: 2
  space:
    model.weight_decay: {low: 0.01, high: 0.1}
