version: 1
extends: base.yaml
data:
  init_args: {recompose: 0.0}
