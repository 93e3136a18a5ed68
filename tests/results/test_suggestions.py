import pytest

from torchseg import TorchsegError
from torchseg.results.suggestions import Suggestion, read_suggestions, write_labels


def test_suggestions_read_back_and_old_lexicons_have_none(tmp_path):
    suggestions = {"2": Suggestion("-ka", "a; b", 0.25), "10": Suggestion(gloss="c")}
    write_labels(path := tmp_path / "lexicon.tsv", {"3": "wasi"}, suggestions)
    assert read_suggestions(path) == suggestions
    write_labels(path, {"3": "wasi"}, {})
    assert read_suggestions(path) == {} and path.read_text() == "cluster\tname\n3\twasi\n"


def test_a_lexicon_from_a_spreadsheet(tmp_path):
    (path := tmp_path / "lexicon.tsv").write_text("Cluster;Spelling;Spelling confidence\n1,0;wasi;0,5\n")
    assert read_suggestions(path) == {"1": Suggestion("wasi", "", 0.5)}
    path.write_text("cluster,spelling,spelling_confidence\n1,wasi,high\n")
    with pytest.raises(TorchsegError, match="line 2: 'high' is not a confidence"):
        read_suggestions(path)
