# Five networks and two baselines, strict and adapted, on a budget that suits two cores.
recipe: eegmat
models:
  inceptsadnet: {}
  eegnet: {}
  shallowconvnet: {}
  eeginception: {}
  interpretablecnn: {}
  bandpower: {}
  riemann: {}
  inceptsadnet-adapted: {network: inceptsadnet, settings: {align: true, adapt_bn: true}}
  bandpower-adapted: {network: bandpower, settings: {align: true}}
  riemann-adapted: {network: riemann, settings: {align: true}}
search: {trials: 8, epochs: 15}
evaluate: {epochs: 15, defaults: true}
