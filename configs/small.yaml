# The recipe of the small network: it learns from the labels and data of context-full.yaml, and
# from the shipped context network's outputs. small-full.yaml goes on from its result.
version: 1
extends: context-full.yaml
teacher: null
seed_everything: 1
model:
  init_args:
    network: ecgnn.training.SmallNet
    distil_from: context
    loss_weights: {imitation: 1.0}
    learning_rate: 0.008
    weight_decay: 0.03
data:
  init_args:
    teachers: [context-float32]
    crop_seconds: 8.192
    batch_leads: 40
    workers: 0
trainer:
  max_epochs: 150
  check_val_every_n_epoch: 10
