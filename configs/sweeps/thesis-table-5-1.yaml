# Every network of the thesis's table 5.1, cross-validated.
version: 1
extends: ../thesis/base.yaml
sweep:
  sampler: grid
  prune: false
  metric: val_mae_ms
  folds: 3
  space:
    network:
      options:
        21-33-21: {data.inputs: velocity, model.hidden: [33], model.learning_rate: 1.0, model.momentum: 0.4}
        42-33-21: {data.inputs: slopes, model.hidden: [33], model.learning_rate: 1.0, model.momentum: 0.4}
        63-33-21: {data.inputs: both, model.hidden: [33], model.learning_rate: 1.0, model.momentum: 0.4}
        63-45-21: {data.inputs: both, model.hidden: [45], model.learning_rate: 1.0, model.momentum: 0.4}
        63-50-21-a: {data.inputs: both, model.hidden: [50], model.learning_rate: 1.0, model.momentum: 0.4}
        63-50-21-b: {data.inputs: both, model.hidden: [50], model.learning_rate: 1.0, model.momentum: 0.5}
        63-50-21-c: {data.inputs: both, model.hidden: [50], model.learning_rate: 1.5, model.momentum: 0.4}
        63-55-21: {data.inputs: both, model.hidden: [55], model.learning_rate: 1.0, model.momentum: 0.4}
        63-63-21: {data.inputs: both, model.hidden: [63], model.learning_rate: 1.0, model.momentum: 0.4}
        63-33-33-21: {data.inputs: both, model.hidden: [33, 33], model.learning_rate: 1.0, model.momentum: 0.4}
        63-50-33-21: {data.inputs: both, model.hidden: [50, 33], model.learning_rate: 1.0, model.momentum: 0.4}
