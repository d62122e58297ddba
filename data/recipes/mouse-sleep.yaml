# The published recordings are not public. docs/recipes.md gives the layouts that this reads.
format: 1
description: Mouse sleep stages in 10 s windows of two channels, partly labelled.
files:
  - '{subject}_{session}_x.npy'
  - '{subject}/{session}_x.npy'
  - '{session}_x.npy'
  - '{subject}_{session}.{:npz|mat|edf|bdf|fif}'
  - '{subject}/{session}.{:npz|mat|edf|bdf|fif}'
  - '{session}.{:npz|mat|edf|bdf|fif}'
read: {sfreq: 128}
channels: all  # The second channel is often EMG.
resample: 128
windows: {length: 10}
labels:
  file:
    - '{subject}_{session}_y.npy'
    - '{session}_y.npy'
    - '{stem}_hypnogram.csv'
    - '{stem}_hypnogram.tsv'
    - '{stem}_hypnogram.txt'
    - '{stem}_hypnogram.edf'
  every: 10
  classes: {AWAKE: [0, W, wake], NREM: [1, N, NR], REM: [2, R]}
  unlabelled: keep
normalize: channel
