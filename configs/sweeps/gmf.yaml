version: 1
extends: ../gmf.yaml
sweep:
  metric: val_accuracy
  direction: maximize
  trials: 20
  folds: 3
  space:
    model.hidden: [[16], [48], [48, 48]]
    model.learning_rate: {low: 0.001, high: 0.03, log: true}
    model.weight_decay: {low: 0.001, high: 0.3, log: true}
