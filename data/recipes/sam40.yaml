# Ghosh et al. 2022, Data in Brief 40:107772. figshare 14562090. The ratings are the participants' own.
format: 1
description: Self-rated stress in three classes.
files: '{task}_sub_{subject:\d+}_trial{session:\d+}.mat'
ignore: raw_data/**  # The download also holds the same trials before cleaning.
read: {signal: Clean_data, sfreq: 128, names: Coordinates.locs}
table:
  file: scales.xls
  header_rows: 2
  match: {Subject No.: '{subject}'}
  take: {label: 'Trial_{session} {task}'}  # Relax has no rating, so its windows are dropped.
  aliases: {Arithmetic: Maths, Mirror_image: Symmetry}
windows: {length: 2, one_trial: true}
labels:
  classes:
    low: {min: 1, max: 3}
    medium: {min: 4, max: 6}
    high: {min: 7, max: 10}
