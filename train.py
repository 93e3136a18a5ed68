"""Train from a config file: `python train.py --config configs/paper.yaml --data.path AUDIO_DIR --out RUN`."""

import sys

from torchseg.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
