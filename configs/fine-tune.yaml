# Fine-tunes the shipped model on a folder of your own: on marks of waves, beat classes, rhythms or a
# table of intervals. See docs/own-data.md.
version: 1
seed_everything: 1
init_from: context # the shipped network; or the path of a checkpoint
classifier: fine-tune-beats # follows the network, if the labels have beat classes or AF
model:
  class_path: ecgnn.training.ContextModule
  init_args:
    learning_rate: 0.0002
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    folder: recordings
    folder_complete: false
    real_noise: 0.0 # above 0, it needs `ecgnn data download nstdb`
    warp: 0.5 # so that it does not learn to guess QT from the rate
    batches_per_epoch: 100
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 5
