# The model of Kamper, Jansen and Goldwater (2016), unconstrained, set for less speech than theirs.
# Every departure from `paper-exact` is marked, with its reason, and docs/reproduction.md measures them.
features:
  class_path: torchseg.features.FDLP
  init_args:
    coefficients: 9  # Departure: 15. The higher cepstra say more about the speaker than about the word.
normalisation:  # Departure: the paper names none. With few speakers, the embeddings otherwise cluster by voice.
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, deltas: 0.7}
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
    references_per_second: 4.0  # Departure: fewer references for under half an hour, which has too few words.
    neighbours: 170  # Departure: 30. So few are mostly one speaker's tokens, and the graph falls apart by voice.
    relative_width: 0.25  # Departure: the width 0.04. This one follows the data, and so suits any features.
    rank: 300  # Departure: all the kernel's eigenvectors. The lesser ones blur the boundaries.
    regularisation: 0.1  # Departure: 2.0, which gives less pure clusters in the first round.
    double_diagonal: true  # Departure: the authors' code counts it once, which favours spans of equal length.
    quantise: true  # Departure: 16-bit DTW, for speed. A cost errs by about 0.0002.
    discovered_share: 0.5
    coverage: 0.9
noise: 0.1  # Departure: 0.05. The top of the range that the paper calls equivalent; it scatters more non-words.
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args:
    max_clusters: 100
    variance: 0.02  # Departure: 0.005, which splits words into several clusters. The paper too finds 0.02 better.
    concentration: 1.0
    mean_strength: 0.05
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args: {warmup_sweeps: 25, sweeps: 25, annealing_steps: 5, initial_inverse_temperature: 0.01}
rounds: 3
chains: 5
