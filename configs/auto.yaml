# Any speech, whatever its vocabulary. See docs/method.md, and docs/settings.md to change a stage.
# It downloads nothing, and does far better with `--config whisper` after it.
features:
  class_path: torchseg.features.MFCC
  init_args: {coefficients: 20, bands: 40}
detector:
  class_path: torchseg.features.VoiceDetector
  init_args: {min_pause: 0.15, margin: 0.03}
normalisation:
  class_path: torchseg.features.Normalisation
  init_args: {warp: true, local_mean: 2.0, resolution: 0.0625}
preparation:
  - class_path: torchseg.stages.boundaries.Syllables  # this stage and the next act on cepstra only
    init_args: {position: 0.25, fall: 0.5}
  - class_path: torchseg.stages.frames.LearnedFrames
  - class_path: torchseg.stages.boundaries.StretchEdges
  - class_path: torchseg.stages.boundaries.Predictability
  - class_path: torchseg.stages.boundaries.BoundaryLearning  # finds the duration of words, and the first cuts
    init_args:
      rounds: 2
      matching: 0
      undecided: true
      scale: 0.4
      prior: 2.0
      pauses: 2.7
      pause_edges: {onset_margin: 0, offset_margin: 0.04, offset_weight: 0.67, lead: 0.02, word_weight: 0.8, full_correlation: 0}
      paths: {max_duration: 2.0, phone_duration: 0.06}
  - class_path: torchseg.stages.supervision.Supervision  # only with --data.examples
    init_args:
      paths: {max_duration: 2.0, phone_duration: 0.06}
lattice:
  class_path: torchseg.lattice.Evidence
  init_args: {max_duration: 2.0, floor: -20}
boundaries:
  class_path: torchseg.stages.boundaries.BoundaryTraining
embedder:
  class_path: torchseg.embedders.LinearEncoder
training:
  class_path: torchseg.embedders.NeighbourTraining
share_embedder: true
noise: 0
lexicon:
  class_path: torchseg.lexicon.NearestTokens
sampler:
  class_path: torchseg.sampler.GibbsSampler
  init_args:
    warmup_sweeps: 0
    sweeps: 10
    initial_inverse_temperature: 0.4
    final_inverse_temperature: 4
    word_size: {class_path: torchseg.sampler.WordSize}
spelling:  # only with --data.examples
  class_path: torchseg.stages.spelling.Spelling
refinement:
  - class_path: torchseg.stages.clustering.GraphClustering
    init_args:
      resolution: 0.07
      merge: 0.9
      merging: {usual_duration: 0, frequent_size: 20, frequent_discount: 0.2}
  - class_path: torchseg.stages.hmm.FrequentWords
rounds: 3
chains: 1
numerics: {bfloat16: true}
