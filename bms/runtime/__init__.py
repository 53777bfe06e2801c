"""What a long-running process needs: its log, folders, signals and supervisor, and the rig that starts them."""
