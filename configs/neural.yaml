# The plain sampler with an embedder that trains itself on the tokens of the round before.
# To train a module of your own in the same way, add `--embedder my_module.MyEncoder`. See docs/embedders.md.
features:
  class_path: torchseg.features.MFCC
  init_args: {coefficients: 10}
detector:
  class_path: torchseg.features.VoiceDetector
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, deltas: 0.7, follow_pace: true}
lattice:
  class_path: torchseg.lattice.Grid
  init_args: {step: 0.03}
first_embedder:
  class_path: torchseg.embedders.Downsample
embedder:
  class_path: torchseg.embedders.ConvEncoder
training:
  class_path: torchseg.embedders.ContrastiveTraining
lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 100, variance: 0.02}
rounds: 3
chains: 2
