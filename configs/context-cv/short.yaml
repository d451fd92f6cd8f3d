# context-full.yaml as one short run, on what people labelled. Its folds score
# ventricular rhythms in patients that a network has not seen.
version: 1
extends: ../context-full.yaml
teacher: null
seed_everything: 2
model:
  init_args: {learning_rate: 0.008}
data:
  init_args:
    databases: {cinc2017: 0, cinc2015: 0}
trainer:
  max_epochs: 16
  check_val_every_n_epoch: 16
