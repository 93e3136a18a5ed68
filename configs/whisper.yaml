# Whisper's encoder in the place of MFCCs. Give it after another preset: `--config auto --config whisper`.
# It needs the `pretrained` extra, and downloads the model once.
features:
  class_path: torchseg.features.Pretrained
  init_args: {model: openai/whisper-base}
