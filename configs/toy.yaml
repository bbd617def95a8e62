# The toy problem of Bishop and Svensén (2003), section 2: x = t + 0.3 sin(2πt) + noise, learned
# backwards, so that some values of x have three answers. The bound should peak at three experts.
#
#   hme select --config toy.yaml
#   hme predict runs/toy/model.npz data/toy-inputs.csv --modes 3

data:
  train: ../data/toy.csv    # simulated by scripts/make_data.py
  targets: [t]

model:
  family: gaussian
  noise: isotropic
  prior: {name: paper}

search:
  min_experts: 2
  max_experts: 5
  restarts: 100

inference:
  # The paper's bound, which chooses three clearly. The default, `--method tight`, charges less for
  # a spare gate, and on these 200 rows puts three and four experts within a nat of each other.
  method: paper
