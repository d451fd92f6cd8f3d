version: 1
extends: ../context-cv/stage1.yaml
sweep:
  metric: val_loss
  trials: 30
  folds: 3
  space:
    model.widths: [[16, 32, 48, 64], [32, 48, 64, 96], [48, 64, 96, 128]]
    model.learning_rate: {low: 0.001, high: 0.01, log: true}
    model.dropout: {low: 0.0, high: 0.2}
    data.clean: {low: 0.3, high: 0.8}
    data.recompose: {low: 0.1, high: 0.6}
    data.real_noise: {low: 0.1, high: 0.5}
