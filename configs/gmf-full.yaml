# The shipped label networks of method="gmf". They learn from RDB as well, which has no download.
version: 1
extends: gmf.yaml
model:
  init_args:
    hidden: [96, 96]
data:
  init_args:
    databases: {ludb: 0.3, rdb: 0.7}
    variants: 3
