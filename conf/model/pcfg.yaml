family: pcfg
phrases: [12, 20]
classes: [24, 64]
restarts: 12
rounds: 3
iterations: 100
damaged_iterations: 10
concentration: 0.1
discount: 0.9
grammar: null
seed: ${seed}
