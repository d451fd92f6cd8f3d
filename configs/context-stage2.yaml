# The second stage: context-stage1.yaml's result, trained on with more of the hard inputs.
version: 1
extends: context-stage1.yaml
seed_everything: 2
init_from: runs/context-stage1/model.ckpt
model:
  init_args: {learning_rate: 0.005}
data:
  init_args:
    databases: {ludb: 0.72, qtdb: 0.28}
    single_leads: 0.62
    clean: 0.6
trainer:
  max_epochs: 42
  check_val_every_n_epoch: 6
