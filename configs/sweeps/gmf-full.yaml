# The search that chose the settings of gmf-full.
version: 1
extends: ../gmf-full.yaml
sweep:
  metric: val_f1
  direction: maximize
  sampler: grid
  folds: 2
  space:
    model.hidden: [[48, 48], [96, 96]]
    model.dropout: [0.0, 0.1]
