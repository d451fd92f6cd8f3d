# The shipped recipe, shortened. Its folds also feed configs/refiner.yaml.
version: 1
extends: ../context.yaml
trainer:
  max_epochs: 16
