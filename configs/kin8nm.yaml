# The distance of an eight-link arm's hand from a point: all 47 trees of 2 to 8 experts, with up
# to 50 starts each, as in Bishop and Svensén (2003), section 4, with the tighter bound and racing.
#
#   hme select --config kin8nm.yaml
#   hme predict runs/kin8nm/model.npz data/arm8-inputs.csv    # any table of theta1 … theta8
#
# Data: kin8nm by Zoubin Ghahramani, from the Delve collection; OpenML data set 189. It is looked
# for beside this file, in $HME_DATA_DIR and in the cache, and is otherwise downloaded.

data:
  train: kin8nm.csv
  url: https://www.openml.org/data/get_csv/3626/dataset_2175_kin8nm.arff
  sha256: 7b9bf0301ac936d88122557a151e1ba8f1ebc278fcf46d9f3c6d462debdbc8ad
  offline_hint: The bundled config arm8.yaml runs the same protocol on simulated data and needs no download.
  train_rows: [0, 1024]
  test_rows: [4096, 5120]
  targets: [y]

model:
  family: gaussian
  noise: isotropic
  prior: {name: paper}

search:
  min_experts: 2
  max_experts: 8
  restarts: 50
