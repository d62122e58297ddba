# Cao et al. 2019, Scientific Data, doi 10.1038/s41597-019-0027-4. figshare 7666055, CC BY 4.0.
format: 1
description: Sustained-attention driving, labelled by reaction time. InceptSADNet's data set.
files: '{subject:s\d+}_{session}.set{:(\.zip)?}'
subjects: [s01, s05, s09, s13, s22, s31, s35, s40, s41, s42, s43, s44, s45, s49, s50, s53]
channels: [FP1, FP2, F7, F3, FZ, F4, F8, FT7, FC3, FCZ, FC4, FT8, T3, C3, CZ, C4, T4, TP7, CP3,
           CPZ, CP4, TP8, T5, P3, PZ, P4, T6, O1, OZ, O2]
# The 1,001 samples at 500 Hz that end at the car's deviation to the left or right.
windows: {events: [251, 252], offset: -2, length: 2.002}
labels:
  reaction_time: {response: 253, shortest: 0.1, history: 90, quantile: 0.05, alert_below: 1.5, drowsy_above: 2.5}
  classes: [middle, drowsy, alert]
reject: {annotations: []}
