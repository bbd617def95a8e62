# kin8nm.yaml with the method of Bishop and Svensén (2003), section 4: their bound, their annealing,
# and every start random and run to its end. It is slower and finds lower bounds.
#
#   hme select --config kin8nm-paper.yaml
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
  racing: false
  warm_starts: false

inference:
  method: paper
  max_iterations: 800
  annealing: {start: 5.85, factor: 0.97}
