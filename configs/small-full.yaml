# The shipped small network: the result of small.yaml, trained on with more weight on each lead's
# own marks, which the first run leaves furthest from the context network's.
version: 1
extends: small.yaml
seed_everything: 2
init_from: runs/small/model.ckpt
model:
  init_args:
    learning_rate: 0.002
    loss_weights: {leads: 4.0}
data:
  init_args:
    databases: {ludb: 0.4}
trainer:
  max_epochs: 32
  check_val_every_n_epoch: 8
