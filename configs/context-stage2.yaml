# The shipped context network: context.yaml's result, taught biphasic T waves as well.
version: 1
extends: context.yaml
seed_everything: 2
init_from: checkpoints/context/stage1.ckpt
model:
  init_args: {learning_rate: 0.001}
data:
  init_args: {biphasic: 0.25}
trainer:
  max_epochs: 10
