version: 1
extends: base.yaml
trainer:
  max_epochs: 40
