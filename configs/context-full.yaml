# The whole recipe of the context network, from random weights.
# It is three runs. Each `teacher` is trained first, with the settings above it changed as it says. It
# gives the next run its first weights, and labels the waves of the databases that have none.
#
# The reasons for its settings, and for those of context.yaml:
# - recompose: Beats rebuilt into other rhythms cost a little accuracy on clean records, but without
#   them half of the long PR intervals are wrong.
# - real_noise: Recorded noise costs as little, and without it electrode motion gives false and
#   missed waves.
# - slopes, detail, clean: Marks sit on small turns of the trace. The network needs to resolve them,
#   and added noise hides them.
# - graft: Few wide or paced beats have a marked P wave, so a network learns to expect none.
# - odd_p: Wide P waves are measured too short. Faint ones alone teach it to assume a P wave, so
#   some crops have none.
# - biphasic: Without it, a biphasic T in a single lead ends at its second peak.
# - extremes: Very wide QRS, very long QT and coarse fibrillation lower the errors but raise false
#   detections. The evidence for it is weak.
# - muon: The Muon optimiser (Jordan et al. 2024) reaches a lower error than AdamW in the same
#   number of steps. ecgnn has its own, because torch's takes no convolution kernels.
# - regression: Learning the distance to the nearest boundary, in a head that is not exported,
#   lowers the error slightly.
# - More single leads, QTDB and noise than context.yaml has: It finds more waves and withstands
#   noise better, at almost no cost on clean records.
# - st_t_sd: At 0.18, lead I shows under 90% of a longer QT.
# - Left out: More dropout, a moving average of the weights and model-labelled PTB-XL gain nothing.
version: 1
extends: context.yaml
seed_everything: 3
model:
  init_args: {ventricular: 48, learning_rate: 0.0018}
data:
  init_args:
    databases:
      rdb: 0.33
      ludb: 0.2
      qtdb: 0.06
      cinc2017: 0.12
      tele: 0.08
      mitdb: 0.07
      svdb: 0.05
      vfdb: 0.05
      cinc2015: 0.06
      simulated: 0.01
    single_leads: 0.55
    clean: 0.55
    recompose: 0.25
    warp: 0.85
    warp_af: 0.3
    st_t_sd: 0.3
    spare_by_shape: true
    t_waves: 0.18
    fast: 0.1
    transplant: 0.1
    batch_leads: 64
    augment:
      pure_noise: {chance: 0.08}
      flutter: {chance: 0.012}
      burst: {chance: 0.07}
trainer:
  max_epochs: 32
  check_val_every_n_epoch: 8
teacher: # the long run
  seed_everything: 1
  model:
    init_args: {learning_rate: 0.006}
  data:
    init_args:
      databases: {tele: 0.05}
      single_leads: 0.5
      st_t_sd: 0.18
      spare_by_shape: false
  trainer:
    max_epochs: 200
    check_val_every_n_epoch: 10
  teacher: # a short one, from random weights, on what people labelled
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
