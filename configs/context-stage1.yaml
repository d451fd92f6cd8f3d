# The first stage of release 0.2's network: each lead's marks alone. The locators learn from folds of
# this stage and the second. The other two stay for configs that extend them.
version: 1
extends: context.yaml
model:
  init_args: {all_lead: 0}
