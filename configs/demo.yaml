# The paper's model in miniature, on the built-in synthetic corpus. Takes about a minute.
data: {path: "@demo"}
features:
  class_path: torchseg.features.MFCC
  init_args: {coefficients: 9}
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, deltas: 0.7}
embedder:
  class_path: torchseg.embedders.Eigenmap
  init_args: {references: 800, neighbours: 15, rank: 100}
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 30, variance: 0.015}
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args: {warmup_sweeps: 10, sweeps: 15}
rounds: 2
chains: 2
