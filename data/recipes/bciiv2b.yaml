# BCI Competition IV, data set 2b (Graz).
format: 1
description: Imagined left against right hand, in five sessions.
files: '{subject:B\d\d}{session:\d\d}{:[TE]}.gdf'
channels: [C3, Cz, C4]
notch: 50
bandpass: [4, 40]
# From 2.5 to 7 s after the trial's start. 1023 marks a rejected trial.
windows: {events: 768, offset: 2.5, length: 4.5, skip: 1023}
labels:
  # The cue in T files; for E files, the separately published .mat of the same name.
  source: [events, file]
  file: '**/{stem}.mat'
  variable: classlabel
  classes: {left: [769, 1], right: [770, 2]}
  unlabelled: keep
normalize: channel
