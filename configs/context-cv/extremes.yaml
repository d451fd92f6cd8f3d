version: 1
extends: base.yaml
data:
  init_args: {extremes: 0.15}
