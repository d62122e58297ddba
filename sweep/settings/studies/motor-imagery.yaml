# EEG-DBNet and EEGNet on BCI Competition IV 2b: three subject-dependent splits at 30%, against
# LOSO that trains on three of the other subjects.
recipe: bciiv2b
models: [eegdbnet, eegnet]
protocols: [within-subject, loso]
split: {repeats: 3, test: 0.3, train_subjects: 3}
search: {trials: 0}
train:
  lr: 0.0009
  batch_size: 64
  epochs: 1000
  patience: 300
  monitor: loss
  plateau: true
  average: 0
  refit: false
