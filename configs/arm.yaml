# Inverse kinematics of a two-link arm, as in Bishop and Svensén (2003), section 4: from the hand's
# position to the joint angles. Many positions have two answers, elbow up and elbow down, so use
# the `_top` columns or `--modes`. The mean of two answers is not an answer.
#
#   hme select --config arm.yaml
#   hme predict runs/arm/model.npz data/arm-inputs.csv --modes 2

data:
  train: ../data/arm.csv    # simulated by scripts/make_data.py
  test: ../data/arm-test.csv
  targets: [theta1, theta2]

model:
  family: gaussian
  noise: isotropic
  prior: {name: paper}

search:
  topologies: ["((((EE)(EE))((EE)(EE)))(((EE)(EE))((EE)(EE))))"]    # 16 experts, balanced
  restarts: 100
