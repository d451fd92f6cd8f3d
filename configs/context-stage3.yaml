# The third stage: context-stage2.yaml's result, given the all-lead output and
# trained on with other hospitals' and devices' ECGs.
version: 1
extends: context.yaml
seed_everything: 3
init_from: runs/context-stage2/model.ckpt
model:
  init_args: {learning_rate: 0.005}
data:
  init_args:
    databases:
      {rdb: 0.41, ludb: 0.19, qtdb: 0.07, cinc2017: 0.17, tele: 0.06, mitdb: 0.09, simulated: 0.01}
    teachers: [runs/teacher.onnx] # the second stage, exported
    single_leads: 0.5
    clean: 0.55
    recompose: 0.25
    batch_leads: 64
trainer:
  max_epochs: 32
  check_val_every_n_epoch: 8
