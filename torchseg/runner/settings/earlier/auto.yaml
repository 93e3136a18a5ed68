# `auto` as it was in format 2. It serves runs that began then, and flags that only its parts take.
features:
  class_path: torchseg.features.MFCC
  init_args: {coefficients: 20, bands: 40}
detector:
  class_path: torchseg.features.VoiceDetector
  init_args: {min_pause: 0.15, margin: 0.03}
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, local_mean: 2.0}
preparation:
  - class_path: torchseg.stages.boundaries.Syllables  # this stage and the next act on cepstra only
  - class_path: torchseg.stages.frames.LearnedFrames
  - class_path: torchseg.stages.boundaries.Predictability
  - class_path: torchseg.stages.boundaries.BoundaryLearning
  - class_path: torchseg.stages.supervision.Supervision  # only with --data.examples
lattice:
  class_path: torchseg.lattice.Evidence
  init_args: {weight: 100}
embedder:
  class_path: torchseg.embedders.Downsample
  init_args: {slices: 4, dim: 48}
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 3000, variance: 0.007}
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args: {warmup_sweeps: 1, sweeps: 4, initial_inverse_temperature: 1, word_penalty: 210}
refinement:
  - class_path: torchseg.stages.clustering.GraphClustering
  - class_path: torchseg.stages.hmm.FrequentWords
rounds: 1
chains: 1
