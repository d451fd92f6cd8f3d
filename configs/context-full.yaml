# The whole recipe of the context network, from random weights. docs/training.md has the reasons.
version: 1
extends: context.yaml
model:
  init_args: {ventricular: 48, learning_rate: 0.006}
data:
  init_args:
    databases:
      rdb: 0.33
      ludb: 0.2
      qtdb: 0.06
      cinc2017: 0.12
      tele: 0.05
      mitdb: 0.07
      svdb: 0.05
      vfdb: 0.05
      cinc2015: 0.06
      simulated: 0.01
    single_leads: 0.5
    clean: 0.55
    recompose: 0.25
    warp: 0.85
    warp_af: 0.3
    t_waves: 0.18
    fast: 0.1
    transplant: 0.1
    batch_leads: 64
    augment:
      pure_noise: {chance: 0.08}
      flutter: {chance: 0.012}
      burst: {chance: 0.07}
trainer:
  max_epochs: 200
  check_val_every_n_epoch: 10
# A first, short run on the databases that people labelled. It labels the waves of the others, and
# gives the long run its first weights.
teacher:
  seed_everything: 2
  model:
    init_args: {learning_rate: 0.008}
  data:
    init_args:
      databases: {cinc2017: 0, cinc2015: 0}
      warp: 0.7
      warp_af: 0.7
  trainer:
    max_epochs: 20
