version: 1
extends: base.yaml
data:
  init_args:
    databases: {ptbxl: 0.2}
    # {fold} keeps the teacher from having seen the held-out records.
    teachers: ["runs/context-cv/base/fold{fold}/model.onnx"]
