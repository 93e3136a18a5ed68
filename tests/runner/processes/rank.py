"""The command line as one of several processes, with small blocks so that each gets some. It notes what it does."""

import os
import time
from pathlib import Path

import torchseg.cli
from torchseg._support.neighbours import index
from torchseg.features import frontend
from torchseg.runner.storage.embeddings import EmbeddingFile
from torchseg.stages.rounds import embedder


def noting(owner, name, task):
    plain = getattr(owner, name)

    def noted(*arguments):
        Path(f"{task}-{os.getpid()}.did").touch()
        if task == os.environ.get("LINGER_IN"):
            time.sleep(600)
        return plain(*arguments)

    setattr(owner, name, noted)


if __name__ == "__main__":
    embedder.BLOCK_SPANS, index._FEWEST_QUERIES = 1000, 16
    noting(frontend, "_frames", "features")
    noting(index._InvertedFile, "search", "neighbours")
    noting(EmbeddingFile, "fill", "embedding")
    torchseg.cli.main()
