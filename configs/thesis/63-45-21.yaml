version: 1
extends: base.yaml
model:
  init_args: {hidden: [45], learning_rate: 1.0, momentum: 0.4}
data:
  init_args: {inputs: both}
