"""Cell monitors (AFEs), a file or folder each."""
