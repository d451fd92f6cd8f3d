version: 1
extends: base.yaml
model:
  init_args: {regression: 0.5, muon: true}
data:
  init_args: {extremes: 0.15}
trainer:
  max_epochs: 16
