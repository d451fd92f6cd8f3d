version: 1
extends: ../locator.yaml
sweep:
  metric: val_mae_ms
  trials: 20
  folds: 3
  space:
    model.hidden: [[32], [64], [64, 64]]
    model.learning_rate: {low: 0.001, high: 0.02, log: true}
    model.dropout: {low: 0.0, high: 0.4}
    data.width: [21, 31, 41]
    data.exponent: [0.35, 0.5, 1.0]
    data.jitter: {low: 1, high: 8}
