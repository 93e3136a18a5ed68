# Natural speech, with hundreds or thousands of word types. See docs/method.md.
detector:  # strict about clicks, and generous with echoes, as field recordings need
  class_path: torchseg.features.VoiceDetector
  init_args: {threshold: 0.2, peak: 0.7, min_pause: 0.1, min_speech: 0.06, margin: 0.05, decay: 0.2}
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true}
lattice:
  class_path: torchseg.lattice.Landmarks
  init_args: {min_duration: 0.08, dip: 0.16, change: null, dip_weight: 800}
embedder:
  class_path: torchseg.embedders.Downsample
  init_args: {dim: 32}
lexicon:
  class_path: torchseg.lexicon.InfiniteGMM
  init_args: {variance: 0.007, mean_strength: 0.3, initial_clusters: 500}
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args:
    warmup_sweeps: 3
    sweeps: 10
    duration_prior:
      class_path: torchseg.lexicon.DurationPrior
      init_args: {weight: 30}
refinement:  # kept only where the vocabulary proves small enough for whole-word HMMs
  class_path: torchseg.stages.hmm.HMMRefinement
  init_args: {max_words: 200, lexicon_weight: 0.06, join_share: 0.4, min_fit: 1.11, min_share: 0.43, cycles: 5}
rounds: 1
chains: 1
