"""Word times for English transcripts, by PocketSphinx."""

import re

import numpy as np

from torchseg.errors import TorchsegError
from torchseg.segmentation import Segment

# Letter-to-sound rules for words that the dictionary lacks. A rough pronunciation is enough to align a word between
# known ones.
_SOUNDS = {"ch": "CH", "sh": "SH", "th": "TH", "ph": "F", "ng": "NG", "ck": "K", "ee": "IY", "ea": "IY", "oo": "UW"}
_SOUNDS |= {"a": "AE", "e": "EH", "i": "IH", "o": "AA", "u": "AH", "y": "IY", "c": "K", "h": "HH", "j": "JH"}
_SOUNDS |= {"q": "K", "x": "K S", **{letter: letter.upper() for letter in "bdfgklmnprstvwz"}}


class Aligner:
    def __init__(self, pronunciations: dict[str, str] | None = None) -> None:
        """The pronunciations are for words that the dictionary lacks."""
        try:
            from pocketsphinx import Decoder
        except ImportError:
            raise TorchsegError("aligning needs torchseg's `prepare` extra (pip install pocketsphinx)") from None
        self.decoder, self.known = Decoder(samprate=16000, bestpath=False, loglevel="FATAL"), pronunciations or {}

    def __call__(self, name: str, pcm: np.ndarray, words: list[str]) -> list[Segment]:
        """Align the words with 16-bit samples at 16 kHz. Return an empty list if the alignment fails."""
        for word in words:
            if not self.decoder.lookup_word(word):
                sounds = (_SOUNDS[letters] for letters in re.findall("|".join(_SOUNDS), word))
                self.decoder.add_word(word, self.known.get(word) or " ".join(sounds) or "AH")
        self.decoder.set_align_text(" ".join(words))
        self.decoder.start_utt()
        self.decoder.process_raw(pcm.tobytes(), full_utt=True)
        self.decoder.end_utt()
        spoken = [part for part in self.decoder.seg() or () if not part.word.startswith(("<", "[", "("))]
        pairs = zip(spoken, words, strict=True) if len(spoken) == len(words) else ()
        return [Segment(name, part.start_frame / 100, (part.end_frame + 1) / 100, word) for part, word in pairs]
