version: 1
extends: base.yaml
data:
  init_args: {real_noise: 0.0}
