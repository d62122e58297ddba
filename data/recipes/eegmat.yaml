# Zyma et al. 2019, Data 4(1):14. PhysioNet eegmat/1.0.0, ODC-By 1.0.
format: 1
description: Rest against mental arithmetic. Rest always comes first, so time is confounded with the class.
files: '{subject:Subject\d+}_{label:[12]}.edf'
channels: [Fp1, Fp2, F3, F4, F7, F8, T7, T8, C3, C4, P7, P8, P3, P4, O1, O2, Fz, Cz, Pz]
crop: {end: 2}  # The files end in flat padding.
resample: 128
windows: {length: 2}
labels:
  classes: {rest: 1, arithmetic: 2}
