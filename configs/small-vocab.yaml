# For about ten words. The sampler finds pure but too many clusters; whole-word HMMs
# then mend the boundaries and decide how many words there are. See docs/method.md.
detector:
  class_path: torchseg.features.VoiceDetector
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, follow_pace: true}
lattice:
  class_path: torchseg.lattice.Grid
  init_args: {min_duration: 0.2, max_duration: 1.0, step: 0.03}  # at the usual pace; the HMMs work frame by frame
embedder:
  class_path: torchseg.embedders.Downsample
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 60, variance: 0.01}  # an upper bound; raise it beyond about 40 words
refinement:
  class_path: torchseg.stages.hmm.HMMRefinement
rounds: 1
chains: 2
