"""What every part uses: checks of arguments, errors, the progress bar and settings of the process."""
