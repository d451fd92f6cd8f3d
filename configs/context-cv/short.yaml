# The teacher of context-full.yaml, which is that recipe cut to a tenth of its steps. Its folds feed
# lead-refiner.yaml, and score ventricular rhythms in patients that a network has not seen.
version: 1
extends: ../context-full.yaml
teacher: null
seed_everything: 2
model:
  init_args: {learning_rate: 0.008}
data:
  init_args:
    databases: {cinc2017: 0, cinc2015: 0}
    warp: 0.7
    warp_af: 0.7
trainer:
  max_epochs: 20
  check_val_every_n_epoch: 20
