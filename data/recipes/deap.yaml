# DEAP, the preprocessed release in either form. It is licensed by agreement.
format: 1
description: Valence and arousal ratings of one-minute music videos, as regression.
files: ['{subject:s\d+}.mat', '{subject:s\d+}.dat']
read:
  signal: data
  sfreq: 128
  axes: [trials, channels, samples]
  names: [Fp1, AF3, F3, F7, FC5, FC1, C3, T7, CP5, CP1, P3, P7, PO3, O1, Oz, Pz,
          Fp2, AF4, Fz, F4, F8, FC6, FC2, Cz, C4, T8, CP6, CP2, P4, P8, PO4, O2,
          hEOG, vEOG, zEMG, tEMG, GSR, Respiration, Plethysmograph, Temperature]
exclude: [hEOG, vEOG, zEMG, tEMG, GSR, Respiration, Plethysmograph, Temperature]
crop: {start: 3}  # The baseline. The rest of each trial is one window.
labels:
  variable: labels
  columns: [valence, arousal, dominance, liking]
  targets: {valence: [1, 9], arousal: [1, 9]}
