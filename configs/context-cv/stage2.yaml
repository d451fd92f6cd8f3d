# The second stage, shortened. Its folds also feed refiner.yaml and lead-refiner.yaml.
version: 1
extends: ../context-stage2.yaml
init_from: runs/context-cv/stage1/fold{fold}/model.ckpt
trainer:
  max_epochs: 13
  check_val_every_n_epoch: 13
