# The fourth stage: context-stage3.yaml's result, trained on with more pure noise.
version: 1
extends: context-stage3.yaml
seed_everything: 4
init_from: runs/context-stage3/model.ckpt
model:
  init_args: {learning_rate: 0.004}
data:
  init_args:
    databases:
      {rdb: 0.42, ludb: 0.2, qtdb: 0.07, cinc2017: 0.17, tele: 0.05, mitdb: 0.08, simulated: 0.01}
    augment:
      pure_noise: {chance: 0.09}
      flutter: {chance: 0.025}
      burst: {chance: 0.06}
trainer:
  max_epochs: 60
  check_val_every_n_epoch: 10
