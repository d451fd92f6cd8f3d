version: 1
extends: base.yaml
model:
  init_args: {regression: 0.5}
