# `paper`, then one more round on the same embeddings with at most 15 clusters.
include: paper
final_lexicon:
  class_path: torchseg.lexicon.BayesianGMM
  init_args: {max_clusters: 15, variance: 0.02, concentration: 1.0, mean_strength: 0.05}
