# The MLP locators that refine the default method's boundaries in each lead. They learn from the
# cross-validation models' output on records that those models have not seen.
version: 1
seed_everything: 1
threads: 1
model:
  class_path: ecgnn.training.LocatorModule
  init_args:
    recipe: modern
    hidden: [64]
    learning_rate: 0.003
    weight_decay: 1.0
    dropout: 0.1
data:
  class_path: ecgnn.datasets.LeadLocatorDataModule
  init_args:
    width: 25
    variants: 8
    noise: 0.3
    context_models:
      - runs/context-cv/stage2/fold0/model.onnx
      - runs/context-cv/stage2/fold1/model.onnx
      - runs/context-cv/stage2/fold2/model.onnx
trainer:
  accelerator: auto
  devices: 1
  precision: 32-true
  max_epochs: 8
