# Fine-tunes the shipped network on recordings with no labels. It marks them itself, and learns to
# find the same waves under noise and damage. See docs/other-labels.md.
extends: fine-tune
data:
  init_args:
    unlabelled: true
