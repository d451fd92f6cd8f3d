# The shipped locators of method="mlp". They learn from RDB as well, which has no download.
version: 1
extends: locator.yaml
model:
  init_args:
    hidden: [96, 96]
    dropout: 0.25
data:
  init_args:
    databases: {ludb: 0.3, rdb: 0.7}
    variants: 4
    width: 45
    smoothing: [2, 2, 0, 0, 3]
trainer:
  max_epochs: 12
