# The protocol of kin8nm.yaml on a SIMULATED eight-link arm, which needs no download. It is not the
# kin8nm data, so its figures do not compare with published ones.
#
#   hme select --config arm8.yaml
#   hme predict runs/arm8/model.npz data/arm8-inputs.csv

data:
  train: ../data/arm8.csv    # simulated by scripts/make_data.py
  train_rows: [0, 1024]
  test_rows: [1024, 2048]
  targets: [y]

model:
  family: gaussian
  noise: isotropic
  prior: {name: paper}

search:
  min_experts: 2
  max_experts: 8
  restarts: 50
