# The model of Kamper, Jansen and Goldwater (2016), unconstrained, with every published number.
# They were chosen for four hours of TIDigits; `paper` suits less speech. docs/paper.md has the sources.
features:
  class_path: torchseg.features.FDLP
  init_args: {coefficients: 15}
normalisation:  # The paper names none. This gives each speaker zero mean and unit variance.
  class_path: torchseg.features.Normalisation
  init_args: {warp: false, deltas: 0.0}
detector:  # The paper does not say how it treats silence. Here it is never made into words.
  class_path: torchseg.features.VoiceDetector
lattice:
  class_path: torchseg.lattice.Grid
  init_args: {min_duration: 0.2, max_duration: 1.0, step: 0.02}
embedder:
  class_path: torchseg.embedders.Eigenmap
  init_args:
    dim: 11
    references: 8000
    references_per_second: null
    neighbours: 30
    width: 0.04
    regularisation: 2.0
    rank: null
    double_diagonal: false  # The paper does not give this line and the next; they follow its authors' other code.
    halved_distance: true
    quantise: false
    discovered_share: 0.5
    coverage: 0.9
noise: 0.05
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 100, variance: 0.005, concentration: 1.0, mean_strength: 0.05}
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args: {warmup_sweeps: 25, sweeps: 25, annealing_steps: 5, initial_inverse_temperature: 0.01}
rounds: 3
chains: 5
