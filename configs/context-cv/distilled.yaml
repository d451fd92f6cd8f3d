version: 1
extends: self-training.yaml
data:
  init_args:
    teachers:
      - runs/context-cv/combined/fold{fold}/model.onnx
      - runs/context-cv/muon/fold{fold}/model.onnx
      - runs/context-cv/regression/fold{fold}/model.onnx
