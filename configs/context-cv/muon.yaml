version: 1
extends: base.yaml
model:
  init_args: {muon: true}
