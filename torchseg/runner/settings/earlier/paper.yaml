# `paper` as it was in format 2, for the runs that began with it.
features:
  class_path: torchseg.features.FDLP
  init_args:
    coefficients: 9
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, deltas: 0.7}
detector:
  class_path: torchseg.features.VoiceDetector
lattice:
  class_path: torchseg.lattice.Grid
  init_args: {min_duration: 0.2, max_duration: 1.0, step: 0.02}
embedder:
  class_path: torchseg.embedders.Eigenmap
  init_args:
    dim: 11
    references: 8000
    references_per_second: 2.0
    neighbours: 100
    relative_width: 0.25
    rank: 300
    regularisation: 0.1
    double_diagonal: true
    quantise: true
    merged_frames: 2
    discovered_share: 0.5
    coverage: 0.9
noise: 0.1
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args:
    max_clusters: 100
    variance: 0.02
    concentration: 1.0
    mean_strength: 0.05
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args: {warmup_sweeps: 25, sweeps: 25, annealing_steps: 5, initial_inverse_temperature: 0.01}
rounds: 3
chains: 5
