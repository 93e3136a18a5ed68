"""Reading word times, transcripts and examples."""
