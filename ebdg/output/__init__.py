"""What a run leaves behind: checkpoints, VTK files, histories, summaries and pictures."""
