# The whole pipeline in miniature, on the built-in synthetic corpus: the paper's model, then whole-word HMMs.
data: {path: "@demo"}
detector:
  class_path: torchseg.features.VoiceDetector
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true}
lattice:
  class_path: torchseg.lattice.Grid
  init_args: {step: 0.04}
embedder:
  class_path: torchseg.embedders.Eigenmap
  init_args: {references: 800, references_per_second: null, neighbours: 15, relative_width: 0.35, rank: 100}
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 30, variance: 0.015}
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args: {warmup_sweeps: 10, sweeps: 15}
refinement:
  class_path: torchseg.stages.hmm.HMMRefinement
rounds: 1
chains: 2
