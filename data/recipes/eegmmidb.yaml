# Schalk et al. 2004. PhysioNet eegmmidb/1.0.0, ODC-By 1.0.
format: 1
description: Imagined left against right fist.
# In the other runs T1 and T2 are real movements, or both fists and both feet.
files: '{subject:S\d+}R{session:04|08|12}.edf'
resample: 160  # A few subjects were recorded at 128 Hz.
windows: {events: [T1, T2], length: 4}
labels:
  classes: {left: T1, right: T2}
