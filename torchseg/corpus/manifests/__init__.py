"""Listing the utterances of a folder, a table, a Kaldi data folder or Lhotse manifests."""
