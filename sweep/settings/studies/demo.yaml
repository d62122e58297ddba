# A few minutes on two cores: the five networks on the simulated cohort.
# Its scores show that the machinery works, and say nothing about EEG.
name: simulated
simulate: {}
search: {trials: 4, epochs: 6}
evaluate: {epochs: 8}
