# InceptSADNet with one part removed at a time. The report compares each with the whole network.
recipe: sadnet
models:
  inceptsadnet: {}
  no-squeeze: {network: inceptsadnet, settings: {squeeze: false}}
  no-encoder: {network: inceptsadnet, settings: {layers: 0}}
  one-scale: {network: inceptsadnet, settings: {scales: 1}}
  mean-head: {network: inceptsadnet, settings: {head: mean}}
search: {trials: 0}
train: {lr: 0.002, batch_size: 128, epochs: 100, patience: 100, average: 0, refit: false}
