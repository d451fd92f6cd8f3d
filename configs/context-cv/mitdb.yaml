version: 1
extends: base.yaml
data:
  init_args:
    databases: {mitdb: 0.06}
