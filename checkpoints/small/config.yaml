version: 1
seed_everything: 2
threads: 1
model:
  class_path: ecgnn.training.ContextModule
  init_args:
    widths:
    - 32
    - 48
    - 64
    - 96
    dilations:
    - 1
    - 2
    - 4
    - 8
    - 12
    - 1
    slopes: true
    detail: 48
    all_lead: 48
    dropout: 0.05
    learning_rate: 0.002
    weight_decay: 0.03
    regression: 0.5
    muon: true
    ventricular: 48
    network: ecgnn.training.SmallNet
    distil_from: context
    loss_weights:
      imitation: 1.0
      leads: 4.0
data:
  class_path: ecgnn.datasets.ContextDataModule
  init_args:
    databases:
      ludb: 0.4
      qtdb: 0.06
      rdb: 0.33
      cinc2017: 0.12
      tele: 0.08
      mitdb: 0.07
      svdb: 0.05
      vfdb: 0.05
      cinc2015: 0.06
      simulated: 0.01
    clean: 0.55
    recompose: 0.25
    graft: 0.04
    extremes: 0.15
    biphasic: 0.15
    odd_p: 0.25
    real_noise: 0.35
    crop_seconds: 8.192
    batch_leads: 40
    batches_per_epoch: 250
    single_leads: 0.55
    warp: 0.85
    warp_af: 0.3
    st_t_sd: 0.3
    spare_by_shape: true
    t_waves: 0.18
    fast: 0.1
    transplant: 0.1
    augment:
      pure_noise:
        chance: 0.08
      flutter:
        chance: 0.012
      burst:
        chance: 0.07
    teachers:
    - context-float32
    workers: 0
trainer:
  accelerator: auto
  devices: 1
  strategy: auto
  precision: bf16-mixed
  max_epochs: 32
  check_val_every_n_epoch: 8
teacher: null
init_from: runs/small/model.ckpt
