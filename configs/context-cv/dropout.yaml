version: 1
extends: stage1.yaml
model:
  init_args: {dropout: 0.2}
