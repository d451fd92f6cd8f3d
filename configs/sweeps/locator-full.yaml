# The search that chose the settings of locator-full.
version: 1
extends: ../locator-full.yaml
sweep:
  metric: val_mae_ms
  sampler: grid
  folds: 2
  space:
    model.dropout: [0.1, 0.25]
    data.width: [31, 45]
    data.exponent: [0.5, 1.0]
