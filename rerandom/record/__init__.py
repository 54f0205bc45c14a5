"""What is kept: the saved file, the trial's folder and its verification, and exports."""
