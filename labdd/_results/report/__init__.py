"""What a run found, in words, pictures and one page of HTML."""
